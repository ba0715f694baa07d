"""Times one caller of the Python client, or of redis-py. usage: bench.py WORK TARGET ROWS SECONDS

WORK is `get` or `put`, with a table's name as TARGET, or `redis-get` or `redis-set`, with a Redis URL or the path of a
socket. With `aio-` before it, the asyncio client does the same. Both sides take and give the same dataclass,
through msgspec.

The WORK `hold` reads each row once from the mapped table, and then stays until its input ends, so that its memory can
be measured.
"""

import itertools
import json
import random
import sys
import time
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
import podtable

TEXT = "x" * 100
WARM_UP_SECONDS = 0.3
MAPPING_SECONDS = 60
# The clock is read once for so many calls.
BATCH_CALLS = 100
MOST_KEYS = 1 << 18


@dataclass
class Row:
    id: int
    text: str


decode_row = msgspec.json.Decoder(Row).decode
encode_row = msgspec.json.Encoder().encode


class Meter:
    def __init__(self) -> None:
        self.calls = 0
        self.began = time.perf_counter()
        self.cpu_before = time.process_time()

    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def report(self) -> None:
        cpu_seconds = time.process_time() - self.cpu_before
        print(json.dumps({"calls": self.calls, "seconds": self.seconds(), "cpuSeconds": cpu_seconds}), flush=True)


def measured_batches(rows: int, seconds: float) -> Iterator[list[int]]:
    """Gives keys for a warm-up and then for `seconds`, and reports on the latter."""
    chooser = random.Random(1)
    batches = itertools.cycle([chooser.choices(range(rows), k=BATCH_CALLS) for _ in range(MOST_KEYS // BATCH_CALLS)])
    for duration in WARM_UP_SECONDS, seconds:
        meter = Meter()
        while meter.seconds() < duration:
            yield next(batches)
            meter.calls += BATCH_CALLS
    meter.report()


def connect_redis(kind: Any, target: str) -> Any:
    return kind.from_url(target) if "://" in target else kind(unix_socket_path=target)


def blocking_call(work: str, target: str) -> Callable[[int], Any]:
    """The call gives the key's row."""
    if work in ("get", "put"):
        table = podtable.Client().table(target, Row)
        return table.get if work == "get" else lambda key: table.put(Row(key, TEXT)).row
    # Each work imports only what it needs, so that the others do not count towards its memory.
    import redis

    server = connect_redis(redis.Redis, target)

    def redis_get(key: int) -> Row:
        return decode_row(server.get(f"row:{key}"))

    def redis_set(key: int) -> Row | None:
        row = Row(key, TEXT)
        return row if server.set(f"row:{key}", encode_row(row)) else None

    return {"redis-get": redis_get, "redis-set": redis_set}[work]


def asyncio_call(work: str, target: str) -> tuple[Callable[[int], Awaitable[Any]], Callable[[], Awaitable[None]]]:
    """Also gives what closes the client."""
    if work in ("get", "put"):
        from podtable.aio import Client

        client = Client()
        table = client.table(target, Row)

        async def put(key: int) -> Row:
            return (await table.put(Row(key, TEXT))).row

        return table.get if work == "get" else put, client.close
    import redis.asyncio

    server = connect_redis(redis.asyncio.Redis, target)

    async def redis_get(key: int) -> Row:
        return decode_row(await server.get(f"row:{key}"))

    async def redis_set(key: int) -> Row | None:
        row = Row(key, TEXT)
        return row if await server.set(f"row:{key}", encode_row(row)) else None

    return {"redis-get": redis_get, "redis-set": redis_set}[work], server.aclose


def run_blocking(work: str, target: str, rows: int, seconds: float) -> None:
    call = blocking_call(work, target)
    for keys in measured_batches(rows, seconds):
        for key in keys:
            if call(key).id != key:
                sys.exit(f"the key {key} gave another row")


async def run_asyncio(work: str, target: str, rows: int, seconds: float) -> None:
    call, close = asyncio_call(work, target)
    for keys in measured_batches(rows, seconds):
        for key in keys:
            if (await call(key)).id != key:
                sys.exit(f"the key {key} gave another row")
    await close()


def await_mapping(name: str) -> None:
    deadline = time.monotonic() + MAPPING_SECONDS
    with podtable.Client() as client:
        while not client.call("POST", ["tables", name, "map"])["path"]:
            if time.monotonic() > deadline:
                sys.exit(f"the table {name} was not mapped in {MAPPING_SECONDS} seconds")
            time.sleep(0.05)


def hold(name: str, rows: int) -> None:
    await_mapping(name)
    table = podtable.Client().table(name, Row)
    # The file is there, so a new client opens it after its first get.
    table.get(0)
    meter = Meter()
    for key in range(rows):
        if table.get(key) != Row(key, TEXT):
            sys.exit(f"the key {key} gave another row")
    meter.calls = rows
    meter.report()
    sys.stdin.read()


def main(work: str, target: str, rows: str, seconds: str) -> None:
    if work == "hold":
        hold(target, int(rows))
    elif work.startswith("aio-"):
        import asyncio

        asyncio.run(run_asyncio(work.removeprefix("aio-"), target, int(rows), float(seconds)))
    else:
        run_blocking(work, target, int(rows), float(seconds))


if __name__ == "__main__":
    main(*sys.argv[1:])
