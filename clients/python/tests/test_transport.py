"""Calls and event streams of both clients, against a mock sidecar."""

import asyncio
import itertools
import os
import socket
import sys
import tempfile
import time
from collections import UserString
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from unittest import IsolatedAsyncioTestCase, TestCase, mock

from mock_sidecar import DEADLINE_SECONDS, MockSidecar, Request, answer, done, problem

import podtable
import podtable.aio
from podtable._address import Address
from podtable._tasks import Permits, let_others_run

STREAM = b"HTTP/1.1 200 OK\r\npodtable-revision: 5\r\ntransfer-encoding: chunked\r\n\r\n"
SILENCE = b""


def message(number: int, body: str) -> bytes:
    """In chunks that end inside a character, and between the two ends of line."""
    event = f'event: message\nid: {number}\ndata: {{"id":{number},"body":"{body}é"}}\n\n'.encode()
    return b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in (event[:-5], event[-5:-1], event[-1:]))


class Scenarios:
    package: Any

    def setUp(self) -> None:
        self.sidecar = MockSidecar(self)
        self.requests = self.sidecar.requests

    def connect(self, url: str | None = None, **options: Any) -> Any:
        client = self.package.Client(url or self.sidecar.url, **{"retry_for": 0} | options)
        self.addAsyncCleanup(self.close, client)
        return client

    async def close(self, client: Any) -> None:
        await done(client.close())

    def patch(self, name: str, value: object) -> None:
        self.enterContext(mock.patch(f"{self.package.__name__}.{name}", value))

    async def failure(self, client: Any, *arguments: Any, **options: Any) -> str:
        with self.assertRaises(podtable.Error) as caught:
            await done(client.call(*arguments or ["POST", ["a"]], **options))
        return caught.exception.code

    async def test_requests_are_plain_and_share_a_connection(self) -> None:
        client = self.connect()
        parameters = {"on": True, "off": None, "tag": ["a b", "é&"], "n": 1}
        await done(client.call("get", ["a/b", "\r\n"], parameters=parameters))
        await done(client.call("POST", ["a"], [1], headers={"If-Match": None, "Content-Length": "9"}))
        get, post = self.requests
        self.assertEqual(get.line, "GET /v1/a%2Fb/%0D%0A?on=true&tag=a%20b&tag=%C3%A9%26&n=1")
        self.assertEqual(get.headers, {"host": self.sidecar.url.removeprefix("http://")})
        self.assertEqual(list(post.headers), ["host", "idempotency-key", "podtable-retry-seconds", "content-length"])
        self.assertEqual(post.body, b"[1]")
        self.assertEqual(self.sidecar.connections(), 1)

    async def test_a_url_can_have_a_prefix_and_a_user(self) -> None:
        await done(self.connect(self.sidecar.url.replace("//", "//a:b%40@") + "/x y/").call("GET", ["a"]))
        self.assertEqual(self.requests[0].line, "GET /x%20y/v1/a")
        self.assertEqual(self.requests[0].headers["authorization"], "Basic YTpiQA==")

    async def test_a_url_can_be_an_object_and_have_any_letter_in_its_path(self) -> None:
        await done(self.connect(UserString(self.sidecar.url + "/\xa0")).call("GET", ["a"]))
        self.assertEqual(self.requests[0].line, "GET /%C2%A0/v1/a")

    async def test_a_bad_url_fails_calls_and_not_the_constructor(self) -> None:
        hosts = "", "localhost:x", "localhost:99999", "local host", "a..b", "[::1", "localhost/\r\nA: 1"
        for url in "localhost:7420", "ftp://localhost", "/path", *(f"http://{host}" for host in hosts):
            client = self.connect(url)
            self.assertEqual(await self.failure(client), "malformed")
            with self.assertRaisesRegex(podtable.Error, "URL"):
                await done(client.table("t").get(1))
            with self.assertRaisesRegex(podtable.Error, "URL"):
                await self.next(client.topic("news").follow())

    async def test_no_line_can_be_injected(self) -> None:
        client = self.connect()
        for headers in {"A": "1\r\nB: 2"}, {"A": "1\n"}, {"A": "\0"}, {"A: 1\r\nB": "2"}, {"A\n": "1"}, {"": "1"}:
            self.assertEqual(await self.failure(client, headers=headers), "malformed")
        self.assertEqual(await self.failure(client, "GET / HTTP/1.1\r\n", ["a"]), "malformed")
        self.assertEqual(self.requests, [])

    async def test_a_function_gives_extra_headers_once_for_each_call(self) -> None:
        numbers = itertools.count()

        def extra() -> dict[str, str | None]:
            return {"traceparent": str(next(numbers)), "A": "extra", "B": None, "idempotency-key": "same"}

        client = self.connect(headers=extra, retry_for=DEADLINE_SECONDS)
        self.sidecar.script(problem(503, "unavailable"), answer(1), answer({"row": {}}), STREAM + message(1, ""))
        await done(client.call("POST", ["a"], headers={"a": "own"}))
        await done(client.table("t").lookup(1))
        await self.next(client.topic("news").follow())
        sent = [(request.headers["traceparent"], request.headers["a"]) for request in self.requests]
        self.assertEqual(sent, [("0", "own"), ("0", "own"), ("1", "extra"), ("2", "extra")])
        self.assertNotIn("b", self.requests[0].headers)
        self.assertNotEqual(self.requests[0].headers["idempotency-key"], "same")
        self.assertEqual(await self.failure(self.connect(headers=lambda: {"A": "1\r\nB: 2"})), "malformed")

    async def test_each_try_has_the_same_key(self) -> None:
        self.sidecar.script(None, problem(503, "unavailable"), b"nonsense\r\n\r\n", answer(7))
        client = self.connect(retry_for=DEADLINE_SECONDS)
        self.assertEqual(await done(client.call("POST", ["a"])), 7)
        await done(client.call("POST", ["a"]))
        await done(client.call("POST", ["a"], headers={"idempotency-key": "mine"}))
        keys = [request.headers["idempotency-key"] for request in self.requests]
        self.assertEqual([keys.count(key) for key in keys], [4, 4, 4, 4, 1, 1])
        self.assertEqual(keys[-1], "mine")
        self.assertNotIn("podtable-retry-seconds", self.requests[-1].headers)

    async def test_errors_tell_whether_anything_was_sent(self) -> None:
        client = self.connect()
        self.sidecar.script(None, answer([1, 2]), answer("a page", 502))
        self.assertEqual(await self.failure(client), "outcome_unknown")
        self.assertEqual(await done(client.call("GET", ["a"])), [1, 2])
        self.assertEqual(await self.failure(client), "unexpected")
        # The pooled connection is dead, which an event loop has had no turn to see.
        self.sidecar.stop_listening()
        self.requests[-1].connection.shutdown(socket.SHUT_RDWR)
        self.assertEqual(await self.failure(client), "unreachable")

    async def test_a_doubt_outlasts_a_later_failure(self) -> None:
        self.sidecar.script(None, problem(500, "internal"))
        self.assertEqual(await self.failure(self.connect(retry_for=DEADLINE_SECONDS)), "outcome_unknown")

    async def test_an_answer_that_comes_too_late_is_not_given_to_the_next_call(self) -> None:
        client = self.connect()
        # It connects beforehand, since the short limit would hold for that too.
        await done(client.call("GET", ["a"]))
        self.sidecar.has_request.clear()

        def answer_the_write_late(request: Request) -> bytes:
            if request.line.startswith("POST"):
                return SILENCE
            # Only now, since a client would notice an answer that was there before its next request.
            with suppress(OSError):
                self.requests[1].connection.sendall(answer("late"))
            return answer("second")

        self.sidecar.respond = answer_the_write_late
        with mock.patch(f"{self.package.__name__}.transport.ANSWER_SECONDS", 0.05):
            self.assertEqual(await self.failure(client), "outcome_unknown")
        self.assertTrue(await asyncio.to_thread(self.sidecar.has_request.wait, DEADLINE_SECONDS))
        self.assertEqual(await done(client.call("GET", ["a"])), "second")

    async def test_a_connection_is_not_used_after_a_close_or_a_long_rest(self) -> None:
        client = self.connect()
        self.sidecar.script(answer(1, headers="Connection: close\r\n"), answer(2))
        await done(client.call("GET", ["a"]))
        await done(client.call("GET", ["a"]))
        self.patch("pool.monotonic", lambda: time.monotonic() + 20)
        await done(client.call("GET", ["a"]))
        self.assertEqual(self.sidecar.connections(), 3)

    async def test_large_bodies_pass_both_ways_up_to_a_bound(self) -> None:
        client = self.connect()
        text = "x" * (4 << 20)
        self.sidecar.respond = lambda request: answer(request.body.decode())
        self.assertEqual(await done(client.call("POST", ["a"], text)), f'"{text}"')
        self.patch("pool.BODY_BYTES", 1 << 20)
        self.assertEqual(await self.failure(client, "POST", ["a"], text), "outcome_unknown")

    async def test_an_early_refusal_of_a_large_body_is_read(self) -> None:
        self.sidecar.reads_bodies = False
        self.sidecar.script(problem(413, "too_large"))
        self.assertEqual(await self.failure(self.connect(), "POST", ["a"], "x" * (20 << 20)), "too_large")

    async def test_a_unix_socket_works(self) -> None:
        path = self.enterContext(tempfile.TemporaryDirectory()) + "/socket"
        client = self.connect(socket=path)
        self.assertEqual(await self.failure(client), "unreachable")
        MockSidecar(self, path).script(answer("by the socket"))
        self.assertEqual(await done(client.call("GET", ["a"])), "by the socket")

    async def test_a_closed_client_takes_no_calls(self) -> None:
        client = self.connect()
        await done(client.call("GET", ["a"]))
        await self.close(client)
        self.assertTrue(await asyncio.to_thread(self.requests[0].ended.wait, DEADLINE_SECONDS))
        with self.assertRaises(RuntimeError):
            await done(client.call("GET", ["a"]))

    async def test_many_callers_share_a_bounded_pool(self) -> None:
        self.patch("pool.MOST_BUSY", 3)
        client = self.connect()
        self.sidecar.respond = lambda request: answer(int(request.body))
        calls = [self.start(lambda number=number: client.call("POST", ["a"], number)) for number in range(100)]
        self.assertEqual(await asyncio.gather(*calls), list(range(100)))
        self.assertLessEqual(self.sidecar.connections(), 3)

    async def test_a_call_that_gets_no_connection_is_unreachable(self) -> None:
        self.patch("pool.MOST_BUSY", 1)
        client = self.connect()
        self.sidecar.script(STREAM + message(1, ""))
        stream = client.topic("news").follow()
        await self.next(stream)
        self.patch("transport.ANSWER_SECONDS", 0.01)
        self.assertEqual(await self.failure(client), "unreachable")

    async def test_a_stream_resumes_where_it_was(self) -> None:
        large = "x" * (1 << 20)
        self.sidecar.script(
            STREAM + message(1, "\u2028") + message(2, large) + b"9\r\nid: 3\ncut\r\n0\r\n\r\n",
            problem(503, "unavailable"),
            STREAM + message(3, "") + b"0\r\n\r\n",
            problem(410, "history_gone"),
        )
        stream = self.connect().topic("news").follow()
        self.assertEqual([(await self.next(stream)).body for _ in range(3)], ["\u2028é", large + "é", "é"])
        with self.assertRaisesRegex(podtable.Error, "history_gone"):
            await self.next(stream)
        self.assertEqual([request.headers.get("last-event-id") for request in self.requests], [None, "2", "2", "3"])

    async def test_an_event_is_bounded(self) -> None:
        self.patch("events.BODY_BYTES", 1000)
        self.sidecar.script(STREAM + message(1, "x" * (1 << 20)))
        with self.assertRaisesRegex(podtable.Error, "more than 1000 bytes"):
            await self.next(self.connect().topic("news").follow())

    async def test_closing_ends_a_stream_that_waits(self) -> None:
        client = self.connect()
        self.sidecar.script(STREAM)
        waiting = self.start(lambda: self.next_or_none(client.topic("news").follow()))
        await asyncio.to_thread(self.sidecar.has_request.wait, DEADLINE_SECONDS)
        await self.close(client)
        self.assertIsNone(await asyncio.wait_for(waiting, DEADLINE_SECONDS))

    async def test_get_many_keeps_the_order(self) -> None:
        results = [{"row": {"id": 2}, "revision": 7}, {"row": None}, {"rows": [{"id": 3}]}, {"rows": []}]
        self.sidecar.script(answer({"results": results, "revision": 9}))
        rows = await done(self.connect().table("t").get_many([2, ("a", b"a"), 3, 4], after=5))
        self.assertEqual(rows, [{"id": 2}, None, [{"id": 3}], None])
        self.assertEqual(self.requests[0].line, "POST /v1/tables/t/get?after=5")
        self.assertEqual(self.requests[0].body, b'{"keys":[2,["a","YQ=="],3,4]}')

    async def test_a_lookup_tells_of_staleness(self) -> None:
        stale = "Podtable-Stale: 3\r\n"
        self.sidecar.script(answer({"row": {}}), answer({"row": {}}, 200, stale), problem(404, "row_not_found", stale))
        table = self.connect().table("t")
        self.assertEqual([(await done(table.lookup(1))).stale for _ in range(3)], [False, True, True])

    async def next(self, stream: Any) -> Any:
        return await done(self.next_or_none(stream))


class BlockingTest(Scenarios, IsolatedAsyncioTestCase):
    package = podtable.sync

    def start(self, call: Callable[[], Any]) -> asyncio.Future[Any]:
        return asyncio.ensure_future(asyncio.to_thread(call))

    def next_or_none(self, stream: Any) -> Any:
        return next(stream, None)

    def test_a_child_has_its_own_connection_and_keys(self) -> None:
        client = self.connect()
        client.call("POST", ["before"])
        if not (child := os.fork()):
            try:
                client.call("POST", ["child"])
                client.close()
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        client.call("POST", ["after"])
        before, in_child, after = self.requests
        self.assertIs(before.connection, after.connection)
        self.assertIsNot(before.connection, in_child.connection)
        self.assertNotEqual(in_child.headers["idempotency-key"], after.headers["idempotency-key"])


class AsyncioTest(Scenarios, IsolatedAsyncioTestCase):
    package = podtable.aio

    def start(self, call: Callable[[], Any]) -> asyncio.Future[Any]:
        return asyncio.ensure_future(call())

    def next_or_none(self, stream: Any) -> Any:
        return anext(stream, None)

    async def test_a_cancelled_call_hangs_up_and_frees_its_place(self) -> None:
        self.patch("pool.MOST_BUSY", 1)
        client = self.connect()
        self.sidecar.script(SILENCE, answer("second"))
        call = self.start(lambda: client.call("GET", ["a"]))
        await asyncio.to_thread(self.sidecar.has_request.wait, DEADLINE_SECONDS)
        call.cancel()
        self.assertEqual(await client.call("GET", ["a"]), "second")
        self.assertTrue(await asyncio.to_thread(self.requests[0].ended.wait, DEADLINE_SECONDS))

    async def test_another_loop_does_not_use_this_ones_connection(self) -> None:
        self.patch("pool.MOST_BUSY", 1)
        client = self.connect()

        async def call_twice() -> None:
            await asyncio.gather(client.call("GET", ["a"]), client.call("GET", ["a"]))

        async def call_and_close() -> None:
            async with client:
                await call_twice()

        await call_twice()
        await asyncio.to_thread(asyncio.run, call_and_close())
        self.assertEqual(self.sidecar.connections(), 2)

    async def test_a_task_that_is_cancelled_as_its_turn_comes_passes_it_on(self) -> None:
        permits = Permits(0)
        waiting = [asyncio.create_task(permits.take(DEADLINE_SECONDS)) for _ in range(3)]
        await let_others_run()
        waiting[0].cancel()
        permits.give_back()
        waiting[1].cancel()
        self.assertTrue(await waiting[2])
        self.assertFalse(await permits.take(0))


class AddressTest(TestCase):
    """Nothing is connected to."""

    def test_the_order_of_addresses(self) -> None:
        both = {"PODTABLE_SOCKET": "set.sock", "PODTABLE_URL": "http://localhost:1"}
        for url, path, environment, default, wanted in (
            ("http://localhost:2", None, both, __file__, 2),
            (None, "given.sock", both, __file__, "given.sock"),
            (None, None, both, __file__, "set.sock"),
            (None, None, both | {"PODTABLE_SOCKET": ""}, __file__, 1),
            (None, None, {}, __file__, __file__),
            (None, None, {}, __file__ + ".absent", 7420),
        ):
            with mock.patch.dict(os.environ, environment, clear=True):
                self.enterContext(mock.patch("podtable._address.DEFAULT_SOCKET", default))
                address = Address(url, path)
            self.assertEqual(address.socket or address.port, wanted)

    def test_urls(self) -> None:
        for url, host, port, header in (
            ("http://[::1]:7420/", "::1", 7420, "[::1]:7420"),
            ("HTTP://LocalHost", "localhost", 80, "localhost"),
            ("https://localhost", "localhost", 443, "localhost"),
        ):
            address = Address(url, None)
            self.assertEqual((address.host, address.port), (host, port))
            self.assertEqual(address.header_lines, {"host": f"Host: {header}\r\n"})

    def test_https_also_trusts_certifi_if_it_is_there(self) -> None:
        empty = self.enterContext(tempfile.TemporaryDirectory())
        self.enterContext(mock.patch.dict(os.environ, SSL_CERT_FILE=os.devnull, SSL_CERT_DIR=empty))
        self.assertTrue(Address("https://localhost", None).tls.get_ca_certs())
        with mock.patch.dict(sys.modules, certifi=None):
            self.assertFalse(Address("https://localhost", None).tls.get_ca_certs())
