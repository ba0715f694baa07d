"""A server on loopback or a Unix socket that answers as a test tells it to, and what tests of both clients share."""

import inspect
import json
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from unittest import TestCase

DEADLINE_SECONDS = 10


async def done(result: Any) -> Any:
    """Lets one test drive both the blocking and the asyncio client."""
    return await result if inspect.isawaitable(result) else result


def answer(body: object, status: int = 200, headers: str = "") -> bytes:
    content = json.dumps(body).encode()
    return f"HTTP/1.1 {status} X\r\n{headers}content-length: {len(content)}\r\n\r\n".encode() + content


def problem(status: int, code: str, headers: str = "") -> bytes:
    return answer({"code": code, "detail": code}, status, headers)


@dataclass
class Request:
    line: str
    headers: dict[str, str]
    body: bytes
    connection: socket.socket
    ended: threading.Event
    """Is set once the server has closed the connection."""


class MockSidecar:
    """`respond` gives the bytes to send, or None to hang up. With `reads_bodies` off, it hangs up after answering."""

    def __init__(self, test: TestCase, path: str | None = None) -> None:
        self.respond: Callable[[Request], bytes | None] = lambda _: answer({})
        self.reads_bodies = True
        self.requests: list[Request] = []
        self.has_request = threading.Event()
        self._listener = socket.socket(socket.AF_UNIX if path else socket.AF_INET)
        self._listener.bind(path or ("127.0.0.1", 0))
        self._listener.listen()
        self.url = None if path else f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()
        test.addCleanup(self._listener.close)
        test.addCleanup(self.stop_listening)

    def script(self, *answers: bytes | None) -> None:
        """The last is repeated."""
        left = list(answers)
        self.respond = lambda _: left.pop(0) if len(left) > 1 else left[0]

    def connections(self) -> int:
        return len({request.connection for request in self.requests})

    def stop_listening(self) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        ended = threading.Event()
        with suppress(OSError), connection, connection.makefile("rb") as reader:
            while line := reader.readline().decode().strip():
                lines = iter(lambda: reader.readline().decode().strip(), "")
                headers = {name.lower(): value for name, value in (text.split(": ", 1) for text in lines)}
                body = reader.read(int(headers.get("content-length", 0))) if self.reads_bodies else b""
                request = Request(line.removesuffix(" HTTP/1.1"), headers, body, connection, ended)
                self.requests.append(request)
                self.has_request.set()
                if (response := self.respond(request)) is None:
                    break
                connection.sendall(response)
                if not self.reads_bodies:
                    break
        ended.set()
