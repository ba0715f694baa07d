"""Streams of server-sent events, which resume where they were after a broken connection or a fork."""

from collections.abc import AsyncGenerator, Mapping, Sequence
from typing import Any

import msgspec

from .._processes import abandon, this_process
from .._responses import Response
from .._tasks import sleep
from .._values import Error, back_off
from .pool import BODY_BYTES, read_body
from .transport import ANSWER_SECONDS, Transport, refusal


class _Splitter:
    """Cuts a stream into the texts of its events, each of at most `BODY_BYTES`."""

    def __init__(self) -> None:
        self._unfinished = bytearray()

    def feed(self, part: bytes) -> list[bytes]:
        # A large event is searched only once.
        searched = max(len(self._unfinished) - 1, 0)
        self._unfinished += part
        if self._unfinished.find(b"\n\n", searched) < 0:
            if len(self._unfinished) > BODY_BYTES:
                raise Error(502, "unexpected", f"an event has more than {BODY_BYTES} bytes")
            return []
        *texts, rest = bytes(self._unfinished).split(b"\n\n")
        self._unfinished = bytearray(rest)
        return texts


class Events:
    """`open` stands for each new connection, with the sidecar's revision."""

    def __init__(
        self, client: Transport, path: Sequence[str], parameters: Mapping[str, Any], after: int | None
    ) -> None:
        self._client = client
        self._path = path
        self._parameters = parameters
        self.last_id = after

    async def read(self) -> AsyncGenerator[tuple[str, Any], None]:
        failures = 0
        while not self._client._pool.get().is_closed:
            process = this_process()
            connection = self._connection()
            try:
                async for event in connection:
                    failures = 0
                    yield event
                    if process != this_process():
                        # The reader has forked, and the child resumes on a connection of its own.
                        break
            except OSError:
                pass
            except Error as error:
                if not error.may_pass:
                    raise
            finally:
                if process == this_process():
                    await connection.aclose()
                else:
                    abandon(connection)
            failures += 1
            await sleep(back_off(failures))

    async def _connection(self) -> AsyncGenerator[tuple[str, Any], None]:
        headers = {} if self.last_id is None else {"Last-Event-ID": str(self.last_id)}
        request = self._client._request("GET", self._path, self._parameters, headers)
        response = Response()
        process = this_process()
        pool = self._client._pool.get()
        try:
            connection = await pool.take(ANSWER_SECONDS)
        except RuntimeError:
            if pool.is_closed:
                return
            raise
        try:
            await connection.send(request, ANSWER_SECONDS)
            part = b""
            while not response.status:
                part = response.feed(await connection.receive())
            revision = response.header(b"podtable-revision") or b""
            if response.status >= 300 or not revision.isdigit():
                raise refusal(response.status, await read_body(connection, response, part))
            yield "open", int(revision)
            splitter = _Splitter()
            while True:
                for text in splitter.feed(part):
                    if event := self._parse(text):
                        yield event
                if response.is_complete:
                    return
                part = response.feed(await connection.receive())
        finally:
            # A child comes here as it exits, and must leave its parent's connection alone.
            if process == this_process():
                pool.give_back(connection, keep=False)

    def _parse(self, text: bytes) -> tuple[str, Any] | None:
        fields = dict(line.partition(b": ")[::2] for line in text.split(b"\n"))
        if b"id" in fields:
            self.last_id = int(fields[b"id"])
        if fields.get(b"event") == b"resync":
            raise refusal(410, fields[b"data"])
        return (fields[b"event"].decode(), msgspec.json.decode(fields[b"data"])) if b"data" in fields else None
