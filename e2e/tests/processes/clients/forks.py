"""Forks with a client in use, and checks that parent and children all go on working. usage: forks.py URL [CHECK...]"""

import asyncio
import faulthandler
import gc
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable

import podtable
import podtable.aio
from podtable._processes import this_process

URL = sys.argv[1]
ROWS = 50
CHILDREN = 4
DEADLINE_SECONDS = 60


def fork(work: Callable[[], object]) -> int:
    if child := os.fork():
        return child
    try:
        # A child that waits for an inherited lock would never end.
        threading.Timer(DEADLINE_SECONDS, lambda: (faulthandler.dump_traceback(), os._exit(1))).start()
        work()
        gc.collect()
    except BaseException:  # noqa: BLE001
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def join(*children: int) -> None:
    assert [os.waitpid(child, 0)[1] for child in children] == [0] * len(children), "a child has failed"


def until(holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + DEADLINE_SECONDS / 2
    while not holds():
        assert time.monotonic() < deadline, "it never came to hold"
        time.sleep(0.02)


def count_up(key: int) -> int:
    """As another pod would."""
    with podtable.Client(URL) as other:
        return other.table("rows").patch(key, increment={"n": 1}).row["n"]


def children_get_their_own_answers() -> None:
    table = podtable.Client(URL).table("rows")
    before = table.get(0)["n"]

    def work() -> None:
        for key in list(range(ROWS)) * 2:
            assert table.get(key)["id"] == key
        # With the same Idempotency-Key, only one of these would be made.
        table.patch(0, increment={"n": 1})

    children = [fork(work) for _ in range(CHILDREN)]
    work()
    join(*children)
    assert table.get(0)["n"] == before + CHILDREN + 1


def a_cached_table_follows_in_the_child() -> None:
    cached = podtable.Client(URL).table("rows").cached()

    def work(generations: int) -> None:
        # What has happened since the fork shows in the first read.
        n = count_up(1)
        assert cached.get(1)["n"] == n or cached.stale
        n = count_up(1)
        until(lambda: cached.get(1)["n"] == n and not cached.stale)
        assert cached.patch(1, increment={"n": 1}).row == cached.get(1)
        if generations > 1:
            join(fork(lambda: work(generations - 1)))

    join(fork(lambda: work(2)))
    cached.close()


def locks_that_were_held_do_not_matter() -> None:
    client = podtable.Client(URL)
    cached = client.table("rows").cached()
    holding, forked = threading.Event(), threading.Event()

    def hold() -> None:
        with client._pool._locks[this_process()], cached._signal._condition:
            holding.set()
            forked.wait()

    def work() -> None:
        cached.patch(2, increment={"n": 1})
        cached.close()
        client.close()

    threading.Thread(target=hold).start()
    holding.wait()
    child = fork(work)
    forked.set()
    join(child)
    cached.close()


def a_watch_resumes_in_both() -> None:
    table = podtable.Client(URL).table("rows")
    watch = table.watch(after=table.patch(3, increment={"n": 1}).revision)
    first = count_up(3)
    next(watch)

    def work() -> None:
        assert [next(watch).changes[0].new["n"] - first for _ in range(5)] == [1, 2, 3, 4, 5]
        watch.close()

    child = fork(work)
    for _ in range(5):
        count_up(3)
    work()
    join(child)


def asyncio_children_work_and_close_alone() -> None:
    client = podtable.aio.Client(URL)
    table = client.table("rows")

    async def use(cached: podtable.aio.CachedTable) -> None:
        for key in range(ROWS):
            assert (await table.get(key))["id"] == key
        n = count_up(4)
        # Sooner than a broken connection would be given up.
        async with asyncio.timeout(20):
            while cached.get(4)["n"] < n or cached.stale:
                await asyncio.sleep(0.02)

    async def close(cached: podtable.aio.CachedTable) -> None:
        cached.close()
        await client.close()

    async def use_and_close(cached: podtable.aio.CachedTable) -> None:
        await use(cached)
        await close(cached)

    async def parent() -> None:
        cached = await table.cached()
        await use(cached)
        children = [fork(lambda: asyncio.run(use_and_close(cached))) for _ in range(CHILDREN)]
        join(*children, fork(lambda: asyncio.run(close(cached))))
        await use_and_close(cached)

    asyncio.run(parent())


CHECKS = [
    children_get_their_own_answers,
    a_cached_table_follows_in_the_child,
    locks_that_were_held_do_not_matter,
    a_watch_resumes_in_both,
    asyncio_children_work_and_close_alone,
]

with podtable.Client(URL) as loader:
    for key in range(ROWS):
        loader.table("rows").put({"id": key})
for check in CHECKS:
    if check.__name__ in sys.argv[2:] or not sys.argv[2:]:
        print(check.__name__, flush=True)
        check()
