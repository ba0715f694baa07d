"""Takes the shared scenarios' commands, one JSON object a line. `e2e/tests/processes/clients.rs` describes them.

With the argument `sync`, it runs itself rewritten for the blocking client.
"""

import asyncio
import base64
import json
import os
import re
import sys
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypedDict

import podtable
from podtable import Error
from podtable._tasks import sleep
from podtable.aio import Client


@dataclass
class Item:
    id: int
    name: str
    n: int


@dataclass
class Profile:
    id: int
    nick: str | None = None
    n: int = 0


class Settings(TypedDict):
    theme: str


class Counted(TypedDict):
    id: int
    n: int
    settings: Settings


async def obey_on_table(client: Client, state: dict[str, Any], command: dict[str, Any]) -> object:
    """The commands of `clients/tables.rs`."""
    name, id, key = command.get("table", ""), command.get("id"), command.get("key")
    items, profiles = client.table(name, Item), client.table(name, Profile)
    limited = {"limit": command.get("count")} | ({"page_size": command["pageSize"]} if "pageSize" in command else {})

    async def bump(transaction: Any) -> None:
        profile = await transaction.get(profiles, id)
        transaction.put(profiles, replace(profile, n=profile.n + 1))

    async def put_mixed(transaction: Any) -> None:
        transaction.put(items, Item(**command["row"]))
        transaction.put(profiles, Profile(id))
        transaction.put(client.table("rows", Item), Item(**command["row"]))

    async def put_for_ever(transaction: Any) -> None:
        transaction.put(items, Item(**command["row"]), ttl=podtable.NEVER)

    match command["op"], command.get("how"):
        case "bump", "plain":
            for table in client.table(name), client.table(name, Counted):
                await table.put(await table.get(id))
            row = await table.get(id)
            await table.put(row | {"n": row["n"] + 1})
        case "bump", "cached":
            cached = await profiles.cached()
            await cached.put(replace(cached.get(id), n=cached.get(id).n + 1))
            cached.close()
        case "bump", "transaction":
            await client.transaction(bump)
        case "bump", _:
            profile = await profiles.get(id)
            await profiles.put(replace(profile, n=profile.n + 1))
        case "putMixed", _:
            await client.transaction(put_mixed)
        case "limit", "transaction":
            return await client.transaction(lambda transaction: transaction.query(items, **limited))
        case "limit", _:
            return [item async for item in items.query(**limited)]
        case "getAll", "transaction":
            return await client.transaction(lambda transaction: transaction.get_all(items, id))
        case "getAll", _:
            return await items.get_all(id)
        case "getBag", _:
            return await items.get(id)
        case "lookup", _:
            found = await items.lookup(id)
            return {"rows": found.rows, "stale": found.stale}
        case "putForEver", "transaction":
            await client.transaction(put_for_ever)
        case "putForEver", _:
            await items.put(Item(**command["row"]), ttl=podtable.NEVER)
        case "cachePlain", _:
            state["plain"] = await client.table(name).cached()
            return len(state["plain"].rows())
        case "cachedFind", "native":
            return state["plain"].get((datetime.fromisoformat(key[0]), float(key[1]), base64.b64decode(key[2])))
        case "cachedFind", _:
            return state["plain"].get(key)
        case "bytes", _:
            files, data = client.table(name, bytes_fields=["data"]), command["body"].encode()
            await files.put({"id": data, "data": data})
            return (await files.get(data))["data"].decode()
        case "gets", _:
            return await read_rounds(client, name, command["ids"], command["rounds"], command.get("socketEvery", 0))
        case "putAndGet", _:
            seen = []
            for n in range(command["from"], command["from"] + command["count"]):
                await items.put(Item(id, "", n))
                seen.append(await n_or_code(items.get, id))
            return seen
        case "getMany", _:
            return await items.get_many(command["ids"])
        case "getKeys", _:
            return [await n_or_code(client.table(name).get, key) for key in command["keys"]]
    return None


async def n_or_code(read: Any, key: object) -> object:
    """The `n` of the row that `read` gives, or the code of its error."""
    try:
        row = await read(key)
    except Error as error:
        return error.code
    return row.n if isinstance(row, Item) else row and row["n"]


async def read_rounds(client: Client, name: str, ids: list[int], rounds: int, socket_every: int) -> list[object]:
    async def look_up(id: int) -> Item | None:
        return next(iter((await client.table(name, Item).lookup(id)).rows), None)

    answers = []
    for count, id in enumerate(ids * rounds, start=1):
        uses_socket = socket_every > 0 and count % socket_every == 0
        answers.append(await n_or_code(look_up if uses_socket else client.table(name, Item).get, id))
    return answers


async def first(count, stream, items_of):
    items = []
    async for event in stream:
        items += items_of(event)
        if len(items) >= count:
            return items[:count]


async def obey(client, state, command, op, table="", id=0, row=None, revision=None, count=0, body=None, **_):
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
        case _:
            return await obey_on_table(client, state, command)


async def main():
    async with Client(retry_for=float(os.environ["RETRY_SECONDS"])) as client:
        state = {}
        while line := await asyncio.to_thread(sys.stdin.readline):
            try:
                command = json.loads(line)
                answer = await obey(client, state, command, **command)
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
