"""When both clients ask for a mapped file, use it and let go of it."""

import asyncio
import os
import signal
import threading
from dataclasses import dataclass
from typing import Any
from unittest import IsolatedAsyncioTestCase, mock

import msgspec
from mock_sidecar import MockSidecar, Request, answer, done, problem
from sample import CONTENT, FACTS, START, Sample, with_header

import podtable
import podtable.aio
from podtable import Entry

FROM_SOCKET = {"id": 0, "name": "from the socket", "n": 0}
MAPPED = next(get for get in FACTS["gets"] if get.get("row"))
KEY = MAPPED["key"]


@dataclass
class Item:
    id: int
    name: str
    n: int


@dataclass
class Misfit:
    name: int


class Alarm(RuntimeError):
    """What a program's signal handler raises."""


def raise_alarm(*_: object) -> None:
    raise Alarm


class Scenarios:
    package: Any

    async def asyncSetUp(self) -> None:
        # The blocking client holds up the test's loop, which asyncio would warn of.
        asyncio.get_running_loop().set_debug(False)
        self.sample = Sample(self)
        self.offer = {"path": str(self.sample.path), "id": FACTS["id"], "format": 1, "key": FACTS["key"]}
        self.offer["askOnMiss"] = False
        self.map_answer: bytes | None = answer(self.offer)
        self.get_answer = answer({"row": FROM_SOCKET, "revision": 1})
        self.sidecar = MockSidecar(self)
        self.sidecar.respond = self.respond
        self.client = self.package.Client(self.sidecar.url)
        self.table = self.client.table("t")

    async def asyncTearDown(self) -> None:
        await done(self.client.close())

    def respond(self, request: Request) -> bytes | None:
        return self.map_answer if request.line.endswith("/map") else self.get_answer

    def take_routes(self) -> list[str]:
        routes = [request.line.partition("?")[0].rpartition("/")[2] for request in self.sidecar.requests]
        self.sidecar.requests.clear()
        return routes

    def is_mapped(self) -> bool:
        with open("/proc/self/maps") as maps:
            return str(self.sample.path) in maps.read()

    async def test_the_file_answers_after_the_first_get(self) -> None:
        self.assertEqual(await done(self.table.get(KEY)), FROM_SOCKET)
        self.assertNotIn("idempotency-key", self.sidecar.requests[1].headers)
        self.assertEqual(self.take_routes(), ["rows", "map"])
        for get in FACTS["gets"]:
            row = FROM_SOCKET if get.get("socket") else get["row"]
            revision = 1 if get.get("socket") else get["revision"] or None
            self.assertEqual(await done(self.client.table("t", Item).get(get["key"])), row and Item(**row))
            self.assertEqual(await done(self.table.entry(get["key"])), row and Entry(row, revision))
            self.assertEqual(self.take_routes(), ["rows", "rows"] if get.get("socket") else [])

    async def test_other_reads_neither_ask_nor_use_the_file(self) -> None:
        for _ in "before", "after":
            self.take_routes()
            await done(self.table.get(KEY, after=0))
            await done(self.table.entry(KEY, linearizable=True))
            await done(self.table.lookup(KEY))
            await done(self.table.get_all(KEY))
            self.assertEqual(self.take_routes(), ["rows"] * 4)
            await done(self.table.get(KEY))

    async def test_a_miss_asks_and_a_refusal_does_not(self) -> None:
        self.get_answer = problem(404, "unknown_table")
        with self.assertRaises(podtable.Error):
            await done(self.table.get(KEY))
        self.get_answer = problem(404, "row_not_found")
        self.assertIsNone(await done(self.table.get(KEY)))
        self.assertEqual(self.take_routes(), ["rows", "rows", "map"])

    async def test_errors_are_those_of_the_socket(self) -> None:
        await done(self.table.get(KEY))
        with self.assertRaisesRegex(msgspec.ValidationError, r"Expected `int`, got `str` - at `\$.name`"):
            await done(self.client.table("t", Misfit).get(KEY))
        self.get_answer = problem(422, "schema_mismatch")
        with self.assertRaisesRegex(podtable.Error, "schema_mismatch"):
            await done(self.table.get(str(KEY)))

    async def test_what_a_signal_handler_raises_during_a_mapped_get_is_not_lost(self) -> None:
        self.addCleanup(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, raise_alarm))
        pending = []

        @dataclass
        class Interrupted:
            def __post_init__(self) -> None:
                if pending:
                    signal.raise_signal(pending.pop())

        table = self.client.table("t", Interrupted)
        await done(table.get(KEY))
        for read in table.get, table.entry:
            pending.append(signal.SIGALRM)
            with self.assertRaises(Alarm):
                await done(read(KEY))

    async def test_what_a_signal_handler_raises_while_a_type_is_inspected_is_not_lost(self) -> None:
        with mock.patch("msgspec.inspect.type_info", raise_alarm), self.assertRaises(Alarm):
            self.client.table("t", type("New", (), {}))

    async def test_a_subclass_has_its_own_typed_on_every_get(self) -> None:
        class Names(self.package.Table):
            def typed(self, row: Any) -> str:
                return super().typed(row).name

        table = Names(self.client, "t", Item)
        self.assertEqual(await done(table.get(KEY)), FROM_SOCKET["name"])
        self.assertEqual(await done(table.get(KEY)), MAPPED["row"]["name"])
        self.assertEqual((await done(table.entry(KEY))).row, MAPPED["row"]["name"])

    async def test_a_subclass_has_its_own_entry_on_every_get(self) -> None:
        keys = []

        class Noting(self.package.Table):
            def entry(self, key: object, **options: Any) -> Any:
                keys.append(key)
                return super().entry(key, **options)

        table = Noting(self.client, "t", dict)
        self.assertEqual(await done(table.get(KEY)), FROM_SOCKET)
        self.assertEqual(await done(table.get(KEY)), MAPPED["row"])
        self.assertEqual(keys, [KEY, KEY])

    async def test_failed_asks_are_spaced_out_and_fail_no_get(self) -> None:
        failures = [
            problem(404, "unknown_route"),
            problem(503, "unavailable"),
            None,
            b"",
            answer({"path": None, "reason": "it is a Bag"}),
            answer(self.offer | {"format": 2}),
            answer(self.offer | {"id": "1"}),
            answer(self.offer | {"id": "?"}),
            answer(self.offer | {"path": "\0"}),
            answer(self.offer | {"path": str(self.sample.folder / "absent")}),
        ]
        for failure, pause in zip(failures, [0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 10, 10], strict=True):
            self.map_answer = failure
            self.sample.replace(with_header(CONTENT, lease=int(self.sample.now + 2) * 1000))
            self.assertEqual(await done(self.table.get(KEY)), FROM_SOCKET)
            self.sample.now += pause - 0.001
            self.assertEqual(await done(self.table.get(KEY)), FROM_SOCKET)
            self.assertEqual(self.take_routes(), ["rows", "map", "rows"])
            self.sample.now += 0.002

    async def test_losing_a_file_asks_again_at_once(self) -> None:
        await done(self.table.get(KEY))
        self.sample.overwrite(bytes(len(CONTENT)))
        self.sample.replace(CONTENT)
        self.assertEqual(await done(self.table.get(KEY)), FROM_SOCKET)
        self.assertEqual(await done(self.table.get(KEY)), MAPPED["row"])
        self.assertEqual(self.take_routes(), ["rows", "map"] * 2)

    async def test_closing_lets_go_of_the_file(self) -> None:
        await done(self.table.get(KEY))
        self.assertTrue(self.is_mapped())
        await done(self.client.close())
        self.assertFalse(self.is_mapped())
        with self.assertRaises(RuntimeError):
            await done(self.table.get(KEY))

    async def test_a_table_too_many_waits_until_a_file_has_gone(self) -> None:
        self.enterContext(mock.patch(f"{self.package.__name__}.mappings.MOST_TABLES", 1))
        other = self.client.table("other")
        for table in self.table, other, self.table, other:
            await done(table.get(KEY))
        self.assertEqual(self.take_routes(), ["rows", "map", "rows", "rows"])
        self.sample.now += 10
        self.sample.replace(with_header(CONTENT, lease=(START + 12) * 1000))
        await done(other.get(KEY))
        self.assertEqual(await done(other.get(KEY)), MAPPED["row"])


class BlockingTest(Scenarios, IsolatedAsyncioTestCase):
    package = podtable.sync

    def test_a_child_reads_the_file_that_it_inherits(self) -> None:
        self.table.get(KEY)
        if not (child := os.fork()):
            status = 1
            try:
                status = int(self.table.get(KEY) != MAPPED["row"])
            finally:
                os._exit(status)
        self.assertEqual(os.waitpid(child, 0)[1], 0)

    def test_what_a_signal_handler_raises_during_an_ask_is_not_lost(self) -> None:
        self.addCleanup(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, raise_alarm))

        def interrupt_the_ask(request: Request) -> bytes | None:
            if request.line.endswith("/map"):
                signal.pthread_kill(threading.main_thread().ident, signal.SIGALRM)
            return self.respond(request)

        self.sidecar.respond = interrupt_the_ask
        self.assertRaises(Alarm, self.table.get, KEY)

    def test_greenlets_get_a_turn(self) -> None:
        self.table.get(KEY)
        with mock.patch("time.sleep") as patched_sleep:
            for _ in range(1000):
                self.table.get(KEY)
        patched_sleep.assert_called_with(0)


class AsyncioTest(Scenarios, IsolatedAsyncioTestCase):
    package = podtable.aio

    async def test_other_tasks_get_a_turn(self) -> None:
        await self.table.get(KEY)
        for read in self.table.get, self.table.entry:
            turns: list[None] = []
            asyncio.get_running_loop().call_soon(turns.append, None)
            for _ in range(300):
                await read(KEY)
            self.assertTrue(turns)

    async def test_gets_at_once_ask_once(self) -> None:
        await asyncio.gather(*(self.table.get(KEY) for _ in range(20)))
        self.assertEqual(self.take_routes().count("map"), 1)

    async def test_a_cancelled_ask_is_made_again(self) -> None:
        loop = asyncio.get_running_loop()
        get = asyncio.ensure_future(self.table.get(KEY))

        def cancel_on_ask(request: Request) -> bytes:
            if request.line.endswith("/map"):
                loop.call_soon_threadsafe(get.cancel)
                return b""
            return self.get_answer

        self.sidecar.respond = cancel_on_ask
        with self.assertRaises(asyncio.CancelledError):
            await get
        self.sidecar.respond = self.respond
        self.sample.now += 0.1
        await self.table.get(KEY)
        self.assertEqual(await self.table.get(KEY), MAPPED["row"])
