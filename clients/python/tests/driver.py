"""Takes the shared scenarios' commands, one JSON object a line. `e2e/tests/processes/clients.rs` describes them.

With the argument `sync`, it runs itself rewritten for the blocking client.
"""

import asyncio
import json
import os
import re
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from podtable import Error
from podtable._tasks import sleep
from podtable.aio import Client


@dataclass
class Item:
    id: int
    name: str
    n: int


async def first(count, stream, items_of):
    items = []
    async for event in stream:
        items += items_of(event)
        if len(items) >= count:
            return items[:count]


async def obey(client, state, op, table="", id=0, row=None, revision=None, count=0, body=None):
    table, queue, topic = client.table(table, Item), client.queue("jobs", str), client.topic("news", str)
    cached, handled = state.get("cached"), []

    async def transfer(transaction):
        source = await transaction.get(table, id)
        if not (source and source.n > 0):
            raise LookupError
        total = sum(item.n for item in await transaction.query(table, page_size=1))
        transaction.put(table, replace(source, n=source.n - 1))
        transaction.patch(table, 0, increment={"n": 1})
        transaction.enqueue(queue, "moved")
        return total

    async def handle(job):
        handled.append([job.body, job.deliveries])
        if handled[-1] == ["flaky", 1]:
            raise ValueError("not yet")
        await sleep(3 if job.body == "slow" else 0)

    match op:
        case "put":
            return (await table.put(Item(**row), if_revision=revision)).revision
        case "get":
            return await table.get(id)
        case "delete":
            return await table.delete(id)
        case "increment":
            return (await table.patch(id, increment={"n": 1})).row.n
        case "query":
            return [item async for item in table.query(start=id, page_size=3)]
        case "transfer":
            try:
                return await client.transaction(transfer)
            except LookupError:
                return "empty"
        case "watch":
            watch = table.watch(after=revision, initial=revision is None)
            return await first(count, watch, lambda event: [[it.op, it.key] for it in event.changes])
        case "publish":
            return await topic.publish(body, ["a"])
        case "follow":
            return await first(count, topic.follow(after=revision, tags=["a"]), lambda message: [message.body])
        case "enqueue":
            return await queue.add(body)
        case "work":
            await queue.work(handle, lease=2, until=lambda: ["last", 1] in handled)
            return handled
        case "cache":
            state["cached"] = await table.cached()
            return len(state["cached"].rows())
        case "cachedPut":
            await cached.put(Item(**row))
            return cached.get(row["id"])
        case "cachedDelete":
            await cached.delete(id)
            return cached.get(id)
        case "cachedGet":
            return {"row": cached.get(id), "stale": cached.stale}


async def main():
    async with Client(retry_for=float(os.environ["RETRY_SECONDS"])) as client:
        state = {}
        while line := await asyncio.to_thread(sys.stdin.readline):
            try:
                answer = await obey(client, state, **json.loads(line))
            except Error as error:
                answer = {"error": error.code}
            print(json.dumps(answer, default=asdict), flush=True)


if sys.argv[1] == "async":
    asyncio.run(main())
else:
    source = Path(__file__).read_text().split("\nif sys.argv")[0].replace("_tasks", "_threads").replace(".aio", "")
    source = re.sub(r"\b(async|await) ", "", source)
    exec(source.replace("asyncio.to_thread(sys.stdin.readline)", "sys.stdin.readline()"))  # noqa: S102
    main()
