"""One process's connections to the sidecar, each with one request at a time.

A failure before anything was sent is the error `unreachable`, and any later one is `outcome_unknown`. A connection is
used again only after a whole answer, so a call that is cancelled or times out leaves nothing for the next to read.
"""

from collections import deque
from time import monotonic

from .._address import Address
from .._async_socket import Connection
from .._responses import BrokenResponse, Response
from .._tasks import Permits
from .._values import Error

# A call beyond those waits for its turn, for as long as it would for an answer.
MOST_BUSY = 1024
MOST_IDLE = 128
# Less than the 30 seconds after which the sidecar hangs up.
IDLE_SECONDS = 20
# Far above the sidecar's own limits.
BODY_BYTES = 256 << 20


async def read_body(connection: Connection, response: Response, start: bytes = b"") -> bytes:
    """`start` is what has been read of it."""
    parts = [start] if start else []
    size = len(start)
    while not response.is_complete:
        if part := response.feed(await connection.receive()):
            parts.append(part)
            size += len(part)
        if size > BODY_BYTES:
            raise BrokenResponse(f"the answer has more than {BODY_BYTES} bytes")
    return b"".join(parts)


class Pool:
    """It takes no lock: each step on its collections is atomic, and a connection has one owner at a time."""

    def __init__(self, address: Address) -> None:
        self.is_closed = False
        self._address = address
        self._permits = Permits(MOST_BUSY)
        self._busy: set[Connection] = set()
        # With the time until which each may be used, the latest last.
        self._idle: deque[tuple[Connection, float]] = deque()

    async def exchange(self, request: bytes, seconds: float) -> Response:
        """One try. `seconds` holds for each wait in it."""
        connection = await self.take(seconds)
        response = Response(request.startswith(b"HEAD "))
        try:
            await connection.send(request, seconds)
            response.content = await read_body(connection, response)
            return response
        except OSError as error:
            raise Error(504, "outcome_unknown", f"the answer was lost: {error!r}") from None
        finally:
            self.give_back(connection, keep=response.is_complete and response.keeps_connection)

    async def take(self, seconds: float) -> Connection:
        """It must be given back."""
        if not await self._permits.take(seconds):
            raise Error(503, "unreachable", f"no sidecar answers: all {MOST_BUSY} connections are busy")
        try:
            self._require_open()
            connection = self._take_idle() or await Connection.open(self._address, seconds)
        except BaseException as error:
            self._permits.give_back()
            if isinstance(error, OSError):
                raise Error(503, "unreachable", f"no sidecar answers: {error!r}") from None
            raise
        self._busy.add(connection)
        if self.is_closed:
            # That happened while it connected.
            self.give_back(connection, keep=False)
            self._require_open()
        return connection

    def give_back(self, connection: Connection, *, keep: bool) -> None:
        self._busy.discard(connection)
        if keep:
            self._idle.append((connection, monotonic() + IDLE_SECONDS))
        else:
            connection.close()
        self._permits.give_back()
        self._close_spare()

    def close(self) -> None:
        self.is_closed = True
        self._close_spare()
        for connection in self._busy.copy():
            connection.interrupt()

    def _require_open(self) -> None:
        if self.is_closed:
            raise RuntimeError("Cannot send a request, as the client has been closed.")

    def _take_idle(self) -> Connection | None:
        while True:
            try:
                connection, until = self._idle.pop()
            except IndexError:
                return None
            if monotonic() < until and connection.is_usable():
                return connection
            connection.close()

    def _close_spare(self) -> None:
        try:
            while self.is_closed or len(self._idle) > MOST_IDLE or self._idle[0][1] <= monotonic():
                self._idle.popleft()[0].close()
        except IndexError:
            # None is left, which another thread can bring about at any time.
            pass
