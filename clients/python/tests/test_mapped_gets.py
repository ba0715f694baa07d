"""When both clients ask for a mapped file, use it and let go of it."""

import asyncio
import gc
import os
import signal
import threading
import warnings
from dataclasses import dataclass
from typing import Any
from unittest import IsolatedAsyncioTestCase, mock

import msgspec
from mock_sidecar import DEADLINE_SECONDS, MockSidecar, Request, answer, done, problem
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


def other_tasks() -> set[asyncio.Task[Any]]:
    return asyncio.all_tasks() - {asyncio.current_task()}


async def settled(call: Any) -> Any:
    """Also waits for an ask that the call has left in the background."""
    result = await done(call)
    await asyncio.gather(*other_tasks())
    return result


class Scenarios:
    package: Any

    async def asyncSetUp(self) -> None:
        # The blocking client holds up the test's loop, which asyncio would warn of.
        asyncio.get_running_loop().set_debug(False)
        self.sample = Sample(self)
        self.allow_asks(3 * DEADLINE_SECONDS)
        self.offer = {"path": str(self.sample.path), "id": FACTS["id"], "format": 1, "key": FACTS["key"]}
        self.offer["askOnMiss"] = False
        self.map_answer: bytes | None = answer(self.offer)
        self.get_answer = answer({"row": FROM_SOCKET, "revision": 1})
        self.sidecar = MockSidecar(self)
        self.sidecar.respond = self.respond
        self.client = self.package.Client(self.sidecar.url)
        self.table = self.client.table("t")

    async def asyncTearDown(self) -> None:
        await settled(self.client.close())

    def allow_asks(self, seconds: float) -> None:
        self.enterContext(mock.patch(f"{self.package.__name__}.mappings.ASK_SECONDS", seconds))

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
        self.assertEqual(await settled(self.table.get(KEY)), FROM_SOCKET)
        self.assertNotIn("idempotency-key", self.sidecar.requests[1].headers)
        self.assertEqual(self.take_routes(), ["rows", "map"])
        for get in FACTS["gets"]:
            row = FROM_SOCKET if get.get("socket") else get["row"]
            revision = 1 if get.get("socket") else get["revision"] or None
            self.assertEqual(await settled(self.client.table("t", Item).get(get["key"])), row and Item(**row))
            self.assertEqual(await settled(self.table.entry(get["key"])), row and Entry(row, revision))
            self.assertEqual(self.take_routes(), ["rows", "rows"] if get.get("socket") else [])

    async def test_other_reads_neither_ask_nor_use_the_file(self) -> None:
        for _ in "before", "after":
            self.take_routes()
            await settled(self.table.get(KEY, after=0))
            await settled(self.table.entry(KEY, linearizable=True))
            await settled(self.table.lookup(KEY))
            await settled(self.table.get_all(KEY))
            self.assertEqual(self.take_routes(), ["rows"] * 4)
            await settled(self.table.get(KEY))

    async def test_a_miss_asks_and_a_refusal_does_not(self) -> None:
        self.get_answer = problem(404, "unknown_table")
        with self.assertRaises(podtable.Error):
            await settled(self.table.get(KEY))
        self.get_answer = problem(404, "row_not_found")
        self.assertIsNone(await settled(self.table.get(KEY)))
        self.assertEqual(self.take_routes(), ["rows", "rows", "map"])

    async def test_errors_are_those_of_the_socket(self) -> None:
        await settled(self.table.get(KEY))
        with self.assertRaisesRegex(msgspec.ValidationError, r"Expected `int`, got `str` - at `\$.name`"):
            await settled(self.client.table("t", Misfit).get(KEY))
        self.get_answer = problem(422, "schema_mismatch")
        with self.assertRaisesRegex(podtable.Error, "schema_mismatch"):
            await settled(self.table.get(str(KEY)))

    async def test_what_a_signal_handler_raises_during_a_mapped_get_is_not_lost(self) -> None:
        self.addCleanup(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, raise_alarm))
        pending = []

        @dataclass
        class Interrupted:
            def __post_init__(self) -> None:
                if pending:
                    signal.raise_signal(pending.pop())

        table = self.client.table("t", Interrupted)
        await settled(table.get(KEY))
        for read in table.get, table.entry:
            pending.append(signal.SIGALRM)
            with self.assertRaises(Alarm):
                await settled(read(KEY))

    async def test_what_a_signal_handler_raises_while_a_type_is_inspected_is_not_lost(self) -> None:
        with mock.patch("msgspec.inspect.type_info", raise_alarm), self.assertRaises(Alarm):
            self.client.table("t", type("New", (), {}))

    async def test_a_subclass_has_its_own_typed_on_every_get(self) -> None:
        class Names(self.package.Table):
            def typed(self, row: Any) -> str:
                return super().typed(row).name

        table = Names(self.client, "t", Item)
        self.assertEqual(await settled(table.get(KEY)), FROM_SOCKET["name"])
        self.assertEqual(await settled(table.get(KEY)), MAPPED["row"]["name"])
        self.assertEqual((await settled(table.entry(KEY))).row, MAPPED["row"]["name"])

    async def test_a_subclass_has_its_own_entry_on_every_get(self) -> None:
        keys = []

        class Noting(self.package.Table):
            def entry(self, key: object, **options: Any) -> Any:
                keys.append(key)
                return super().entry(key, **options)

        table = Noting(self.client, "t", dict)
        self.assertEqual(await settled(table.get(KEY)), FROM_SOCKET)
        self.assertEqual(await settled(table.get(KEY)), MAPPED["row"])
        self.assertEqual(keys, [KEY, KEY])

    async def test_failed_asks_are_spaced_out_and_fail_no_get(self) -> None:
        failures = [
            problem(404, "unknown_route"),
            problem(503, "unavailable"),
            None,
            b"nonsense\r\n\r\n",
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
            self.assertEqual(await settled(self.table.get(KEY)), FROM_SOCKET)
            self.sample.now += pause - 0.001
            self.assertEqual(await settled(self.table.get(KEY)), FROM_SOCKET)
            self.assertEqual(self.take_routes(), ["rows", "map", "rows"])
            self.sample.now += 0.002

    async def test_an_ask_that_is_not_answered_is_given_up(self) -> None:
        self.map_answer = b""
        self.allow_asks(0.01)
        self.assertEqual(await settled(self.table.get(KEY)), FROM_SOCKET)

    async def test_losing_a_file_asks_again_at_once(self) -> None:
        await settled(self.table.get(KEY))
        self.sample.overwrite(bytes(len(CONTENT)))
        self.sample.replace(CONTENT)
        self.assertEqual(await settled(self.table.get(KEY)), FROM_SOCKET)
        self.assertEqual(await settled(self.table.get(KEY)), MAPPED["row"])
        self.assertEqual(self.take_routes(), ["rows", "map"] * 2)

    async def test_closing_lets_go_of_the_file(self) -> None:
        await settled(self.table.get(KEY))
        self.assertTrue(self.is_mapped())
        await settled(self.client.close())
        self.assertFalse(self.is_mapped())
        with self.assertRaises(RuntimeError):
            await settled(self.table.get(KEY))

    async def test_a_table_too_many_waits_until_a_file_has_gone(self) -> None:
        self.enterContext(mock.patch(f"{self.package.__name__}.mappings.MOST_TABLES", 1))
        other = self.client.table("other")
        for table in self.table, other, self.table, other:
            await settled(table.get(KEY))
        self.assertEqual(self.take_routes(), ["rows", "map", "rows", "rows"])
        self.sample.now += 10
        self.sample.replace(with_header(CONTENT, lease=(START + 12) * 1000))
        await settled(other.get(KEY))
        self.assertEqual(await settled(other.get(KEY)), MAPPED["row"])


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
        await settled(self.table.get(KEY))
        for read in self.table.get, self.table.entry:
            turns: list[None] = []
            asyncio.get_running_loop().call_soon(turns.append, None)
            for _ in range(300):
                await read(KEY)
            self.assertTrue(turns)

    async def test_gets_at_once_ask_once(self) -> None:
        await settled(asyncio.gather(*(self.table.get(KEY) for _ in range(20))))
        self.assertEqual(self.take_routes().count("map"), 1)

    async def held_ask(self) -> Request:
        """Makes a get, and gives its ask, which is not answered."""
        asked = threading.Event()

        def hold_the_ask(request: Request) -> bytes:
            if not request.line.endswith("/map"):
                return self.get_answer
            asked.set()
            return b""

        self.sidecar.respond = hold_the_ask
        async with asyncio.timeout(DEADLINE_SECONDS):
            self.assertEqual(await self.table.get(KEY), FROM_SOCKET)
        self.assertTrue(await asyncio.to_thread(asked.wait, DEADLINE_SECONDS))
        self.sidecar.respond = self.respond
        return self.sidecar.requests[-1]

    async def test_a_get_does_not_wait_for_its_ask(self) -> None:
        ask = await self.held_ask()
        self.assertEqual(await self.table.get(KEY), FROM_SOCKET)
        await settled(ask.connection.sendall(answer(self.offer)))
        self.assertEqual(await self.table.get(KEY), MAPPED["row"])
        self.assertEqual(self.take_routes(), ["rows", "map", "rows"])

    async def test_closing_ends_an_ask(self) -> None:
        ask = await self.held_ask()
        await self.client.close()
        self.assertEqual(other_tasks(), set())
        self.assertTrue(await asyncio.to_thread(ask.ended.wait, DEADLINE_SECONDS))

    async def test_an_ask_is_made_again_after_its_loop_has_ended(self) -> None:
        await asyncio.to_thread(asyncio.run, self.held_ask())
        self.sample.now += 0.1
        await settled(self.table.get(KEY))
        self.assertEqual(await self.table.get(KEY), MAPPED["row"])

    async def test_a_loop_that_is_closed_under_an_ask_causes_no_complaint(self) -> None:
        def get_and_close_the_loop(further_turns: int) -> None:
            loop = asyncio.new_event_loop()

            async def get() -> None:
                await podtable.aio.Client(self.sidecar.url).table("t").get(KEY)
                for _ in range(further_turns):
                    await asyncio.sleep(0)
                loop.stop()

            getting = loop.create_task(get())
            loop.run_forever()
            loop.close()
            getting.result()

        self.map_answer = b""
        # The ask then has to connect, and is cut off at each step of that.
        self.get_answer = answer({"row": FROM_SOCKET}, headers="Connection: close\r\n")
        with (
            warnings.catch_warnings(record=True) as warned,
            mock.patch("sys.unraisablehook") as unraisable,
            self.assertNoLogs("asyncio", "ERROR"),
        ):
            # Any client that is not closed causes these.
            warnings.simplefilter("ignore", ResourceWarning)
            for further_turns in range(8):
                await asyncio.to_thread(get_and_close_the_loop, further_turns)
                gc.collect()
        self.assertEqual((warned, unraisable.call_args_list), ([], []))

    async def test_a_child_leaves_its_parents_ask_alone(self) -> None:
        ask = await self.held_ask()

        async def in_child() -> None:
            self.sample.now += 10
            self.sample.replace(with_header(CONTENT, lease=(START + 12) * 1000))
            await settled(self.table.get(KEY))
            self.assertEqual(await self.table.get(KEY), MAPPED["row"])
            await self.client.close()
            self.sample.replace(CONTENT)

        if not (child := os.fork()):
            status = 1
            try:
                asyncio.run(in_child())
                status = 0
            finally:
                os._exit(status)
        self.assertEqual((await asyncio.to_thread(os.waitpid, child, 0))[1], 0)
        await settled(ask.connection.sendall(answer(self.offer)))
        self.assertEqual(await self.table.get(KEY), MAPPED["row"])
