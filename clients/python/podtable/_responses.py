"""Reads an HTTP/1.1 response from the pieces in which it arrives. It does no IO.

However the bytes are cut, they give the same response or the same kind of error. It holds at most `HEAD_BYTES` beside
the piece that it is given.
"""

import re
from collections.abc import Callable

# Also the most for a chunk's size line, for all trailers, and for all interim heads.
HEAD_BYTES = 64 << 10

_status_line = re.compile(rb"http/1\.([01]) ([1-9]\d\d)(?![^ \r])").match
_framing_headers = re.compile(rb"\r\n(content-length|transfer-encoding|connection):([^\r]*)").findall
_chunk_size = re.compile(rb"([0-9A-Fa-f]{1,15})[ \t]*(?:;[^\r\n]*)?").fullmatch


class BrokenResponse(OSError):
    """The connection is of no more use, as after any other `OSError`."""


class Response:
    """`status` is 0 until the head is there. `content` is for whoever collects the body."""

    def __init__(self, is_to_head: bool = False) -> None:
        self.status = 0
        self.content = b""
        self.is_complete = False
        # Whether another request may follow, once this is complete.
        self.keeps_connection = False
        self._is_to_head = is_to_head
        self._head = b""
        self._pending = b""
        self._room = HEAD_BYTES
        self._is_chunked = False
        # Of the body, or of the chunk.
        self._remaining = 0
        # Each step takes from the pending bytes. It gives the body's bytes in them, or None if it needs more.
        self._step: Callable[[Response], bytes | None] = Response._read_head

    def header(self, name: bytes) -> bytes | None:
        """Both the name and the value are in lower case."""
        _, found, rest = self._head.partition(b"\r\n" + name + b":")
        return rest.partition(b"\r\n")[0].strip() if found else None

    def feed(self, piece: bytes) -> bytes:
        """Gives the body's bytes in `piece`. An empty piece says that the connection has ended."""
        if not piece:
            if self._step is not Response._read_to_end:
                raise BrokenResponse("the connection ended before the answer did")
            self.is_complete = True
        self._pending += piece
        body = []
        while self._pending and not self.is_complete and (part := self._step(self)) is not None:
            body.append(part)
        if self.is_complete and self._pending:
            self.keeps_connection = False
        return b"".join(body)

    def _take_until(self, end: bytes) -> bytes | None:
        at = self._pending.find(end, 0, self._room)
        if at < 0:
            if len(self._pending) >= self._room:
                raise BrokenResponse(f"the answer has a head or a line of more than {HEAD_BYTES} bytes")
            return None
        taken = self._pending[:at]
        self._pending = self._pending[at + len(end) :]
        return taken

    def _read_head(self) -> bytes | None:
        if (head := self._take_until(b"\r\n\r\n")) is None:
            return None
        head = head.lower()
        if not (found := _status_line(head)):
            raise BrokenResponse("the answer is not HTTP/1.1")
        status = int(found[2])
        if status < 200:
            self._room -= len(head)
            return b""
        self._head = head
        self.keeps_connection = found[1] == b"1"
        length = self._read_framing()
        if self._is_to_head or status in (204, 304) or length == 0:
            self.is_complete = True
        elif self._is_chunked:
            self._step = Response._read_chunk_size
        elif length is None:
            self.keeps_connection = False
            self._step = Response._read_to_end
        else:
            self._remaining = length
            self._step = Response._read_counted
        self.status = status
        return b""

    def _read_framing(self) -> int | None:
        """Gives the body's length, if that is stated."""
        length = None
        for name, padded in _framing_headers(self._head):
            value = padded.strip()
            if name == b"content-length" and length is None and value.isdigit() and len(value) < 19:
                length = int(value)
            elif name == b"connection":
                self.keeps_connection &= b"close" not in value
            elif name == b"transfer-encoding" and value == b"chunked":
                self._is_chunked = True
            else:
                raise BrokenResponse(f"the answer has a bad {name.decode()}")
        if self._is_chunked and length is not None:
            raise BrokenResponse("the answer has both a length and chunks")
        return length

    def _read_counted(self) -> bytes:
        part = self._pending[: self._remaining]
        self._pending = self._pending[self._remaining :]
        self._remaining -= len(part)
        if not self._remaining and self._is_chunked:
            self._step = Response._read_chunk_end
        elif not self._remaining:
            self.is_complete = True
        return part

    def _read_to_end(self) -> bytes:
        part = self._pending
        self._pending = b""
        return part

    def _read_chunk_size(self) -> bytes | None:
        if (line := self._take_until(b"\r\n")) is None:
            return None
        if not (found := _chunk_size(line)):
            raise BrokenResponse("a chunk of the answer has no size")
        self._remaining = int(found[1], 16)
        self._step = Response._read_counted if self._remaining else Response._read_trailer
        return b""

    def _read_chunk_end(self) -> bytes | None:
        if (line := self._take_until(b"\r\n")) is None:
            return None
        if line:
            raise BrokenResponse("a chunk of the answer is longer than its size")
        self._step = Response._read_chunk_size
        return b""

    def _read_trailer(self) -> bytes | None:
        if (line := self._take_until(b"\r\n")) is None:
            return None
        self._room -= len(line)
        self.is_complete = not line
        return b""
