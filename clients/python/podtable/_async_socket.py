"""A connection for `aio`. `_blocking_socket` has the same for `sync`.

Every failure is an `OSError`. A connection belongs to the event loop that opened it, and no other finds it usable.
"""

import asyncio
import socket
from contextlib import suppress
from typing import Self, cast

from ._address import Address
from ._readiness import readiness_check

PIECE_BYTES = 32 << 10
# Reading pauses while so much waits for the caller.
UNREAD_BYTES = 256 << 10


def _connect_unix(path: str) -> socket.socket:
    """This never has to wait. asyncio would take the refusal of a full backlog for a connection."""
    opened = socket.socket(socket.AF_UNIX)
    try:
        opened.setblocking(False)
        opened.connect(path)
    except BaseException:
        opened.close()
        raise
    return opened


class Connection(asyncio.BufferedProtocol):
    """It has a buffer of its own, since asyncio would otherwise allocate 256 KiB for each read."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._buffer = memoryview(bytearray(PIECE_BYTES))
        self._unread = b""
        self._has_ended = False
        self._failure: Exception | None = None
        self._arrival: asyncio.Future[None] | None = None
        self._seconds = 0.0

    @classmethod
    async def open(cls, address: Address, seconds: float) -> Self:
        loop = asyncio.get_running_loop()
        name = address.host if address.tls else None
        async with asyncio.timeout(seconds):
            if address.socket:
                opened = _connect_unix(address.socket)
                made = await loop.create_unix_connection(cls, sock=opened, ssl=address.tls, server_hostname=name)
            else:
                made = await loop.create_connection(cls, address.host, address.port, ssl=address.tls)
        return made[1]

    def is_usable(self) -> bool:
        """Whether an idle connection can take a request."""
        if self._loop is not asyncio.get_running_loop() or self._unread or self._transport.is_closing():
            return False
        # A busy loop may not have seen yet that the sidecar has hung up.
        return not (self._has_ended or self._transport.get_write_buffer_size() or self._is_readable())

    async def send(self, request: bytes, seconds: float) -> None:
        """`seconds` is how long each `receive` may wait. What the socket cannot take yet is sent meanwhile."""
        self._seconds = seconds
        if not self._transport.is_closing():
            self._transport.write(request)

    async def receive(self) -> bytes:
        """Empty at the end."""
        if not (self._unread or self._has_ended):
            self._arrival = self._loop.create_future()
            timer = self._loop.call_later(self._seconds, self._wake)
            try:
                await self._arrival
            finally:
                timer.cancel()
        piece = self._unread
        self._unread = b""
        if len(piece) >= UNREAD_BYTES and not self._transport.is_closing():
            self._transport.resume_reading()
        if not piece and not self._has_ended:
            raise TimeoutError("timed out")
        if not piece and self._failure:
            raise ConnectionError(str(self._failure))
        return piece

    def close(self) -> None:
        # Either loop may have ended. The socket is then closed when it is collected.
        with suppress(RuntimeError):
            if self._loop is asyncio._get_running_loop():
                self._transport.abort()
            else:
                self._loop.call_soon_threadsafe(self._transport.abort)

    def interrupt(self) -> None:
        """Ends a wait in another task."""
        self.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._socket: socket.socket = transport.get_extra_info("socket")
        self._is_encrypted = transport.get_extra_info("sslcontext") is not None
        self._is_readable = readiness_check(self._socket.fileno())

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._unread += self._buffer[:nbytes]
        if len(self._unread) >= UNREAD_BYTES:
            self._transport.pause_reading()
        self._wake()

    def eof_received(self) -> None:
        self.connection_lost(None)

    def connection_lost(self, exc: Exception | None) -> None:
        if exc and not self._is_encrypted:
            # A failed write stops asyncio from reading, though the sidecar may have answered before it hung up.
            with suppress(OSError), self._socket.dup() as remains:
                self._unread += remains.recv(PIECE_BYTES)
        self._has_ended = True
        self._failure = exc
        self._wake()

    def _wake(self) -> None:
        if self._arrival and not self._arrival.done():
            self._arrival.set_result(None)
