"""Calls and event streams, tried again for as long as that is safe and may help."""

import os
import secrets
import time
from collections.abc import AsyncGenerator, Mapping, Sequence
from typing import Any, Self
from urllib.parse import quote

import httpx
import msgspec

from .._processes import PerProcess, abandon, this_process
from .._tasks import sleep
from .._values import Error, back_off

ANSWER_SECONDS = 30
STALE_HEADER = "Podtable-Stale"


def _failure(error: httpx.TransportError) -> Error:
    if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout):
        return Error(503, "unreachable", f"no sidecar answers: {error}")
    return Error(504, "outcome_unknown", f"the answer was lost: {error!r}")


def _refusal(status: int, body: bytes) -> Error:
    try:
        problem = msgspec.json.decode(body)
        return Error(status, problem["code"], problem["detail"])
    except (msgspec.DecodeError, KeyError, TypeError):
        return Error(status, "unexpected", f"the answer was {status}, and not a sidecar's")


def _given(parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    return {name: value for name, value in (parameters or {}).items() if value is not None}


def _with_key(headers: dict[str, str], retry_for: float) -> dict[str, str]:
    """A key of the client's own is needed only while it tries again, so the store can forget it early."""
    if any(name.lower() == "idempotency-key" for name in headers):
        return headers
    seconds = int(min(max(retry_for, 0), 3600))
    return {"Idempotency-Key": secrets.token_hex(16), "Podtable-Retry-Seconds": str(seconds)} | headers


def _target(path: Sequence[str]) -> str:
    return "/v1/" + "/".join(quote(segment, safe="") for segment in path)


class Transport:
    def __init__(self, url: str | None = None, *, socket: str | None = None, retry_for: float = 15) -> None:
        """Without an address: PODTABLE_SOCKET, or else PODTABLE_URL, or else http://127.0.0.1:7420."""
        socket = socket or (None if url else os.environ.get("PODTABLE_SOCKET") or None)
        url = url or os.environ.get("PODTABLE_URL") or "http://127.0.0.1:7420"

        def new_pool() -> httpx.AsyncClient:
            transport = httpx.AsyncHTTPTransport(uds=socket, limits=httpx.Limits(max_connections=1024))
            return httpx.AsyncClient(base_url=url, transport=transport, timeout=ANSWER_SECONDS, trust_env=False)

        self._pool = PerProcess(new_pool)
        # So that a bad address is refused here.
        self._pool.get()
        self.retry_for = retry_for

    @property
    def _http(self) -> httpx.AsyncClient:
        return self._pool.get()

    async def close(self) -> None:
        """Closes this process's connections."""
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def call(
        self,
        method: str,
        path: Sequence[str],
        body: object = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        headers: Mapping[str, str | None] | None = None,
        wait: float = 0,
    ) -> Any:
        """Any route under /v1. Each try has the same Idempotency-Key, so a write is made at most once."""
        response = await self._exchange(method, path, body, parameters=parameters, headers=headers, wait=wait)
        return msgspec.json.decode(response.content)

    async def _exchange(
        self,
        method: str,
        path: Sequence[str],
        body: object = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        headers: Mapping[str, str | None] | None = None,
        wait: float = 0,
    ) -> httpx.Response:
        request = self._http.build_request(
            method,
            _target(path),
            content=None if body is None else msgspec.json.encode(body),
            params=_given(parameters),
            headers=_with_key(_given(headers), self.retry_for),
            timeout=ANSWER_SECONDS + wait,
        )
        deadline = time.monotonic() + self.retry_for
        doubt: Error | None = None
        failures = 0
        while True:
            try:
                response = await self._http.send(request)
                if response.is_success:
                    return response
                error = _refusal(response.status_code, response.content)
                error.stale = STALE_HEADER in response.headers
            except httpx.TransportError as cause:
                error = _failure(cause)
            if not error.may_pass:
                raise doubt if doubt and error.status == 500 else error
            doubt = doubt or (error if error.status == 504 else None)
            if time.monotonic() >= deadline:
                # "Not done" speaks only for the last try.
                raise doubt or error
            failures += 1
            await sleep(back_off(failures))


class Events:
    """Server-sent events, across broken connections. `open` stands for each new one, with the sidecar's revision."""

    def __init__(
        self, client: Transport, path: Sequence[str], parameters: Mapping[str, Any], after: int | None
    ) -> None:
        self._client = client
        self._target = _target(path)
        self._parameters = _given(parameters)
        self.last_id = after

    async def read(self) -> AsyncGenerator[tuple[str, Any], None]:
        failures = 0
        while not self._client._http.is_closed:
            process = this_process()
            connection = self._connection()
            try:
                async for event in connection:
                    failures = 0
                    yield event
                    if process != this_process():
                        # The reader has forked, and the child resumes on a connection of its own.
                        break
            except httpx.TransportError:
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
        async with self._client._http.stream("GET", self._target, params=self._parameters, headers=headers) as response:
            if not response.is_success:
                raise _refusal(response.status_code, b"".join([it async for it in response.aiter_bytes()]))
            buffer = b""
            yield "open", int(response.headers["Podtable-Revision"])
            # Not by lines, since httpx would also end one at U+2028.
            async for chunk in response.aiter_bytes():
                *texts, buffer = (buffer + chunk).split(b"\n\n")
                for text in texts:
                    if event := self._parse(text):
                        yield event

    def _parse(self, text: bytes) -> tuple[str, Any] | None:
        fields = dict(line.partition(b": ")[::2] for line in text.split(b"\n"))
        if b"id" in fields:
            self.last_id = int(fields[b"id"])
        if fields.get(b"event") == b"resync":
            raise _refusal(410, fields[b"data"])
        return (fields[b"event"].decode(), msgspec.json.decode(fields[b"data"])) if b"data" in fields else None
