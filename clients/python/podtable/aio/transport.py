"""Calls, tried again for as long as that is safe and may help."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import msgspec

from .._address import Address
from .._processes import PerProcess
from .._requests import write_request
from .._responses import Response
from .._tasks import sleep
from .._values import Error, back_off
from .mappings import Mappings
from .pool import Pool

ANSWER_SECONDS = 30


def is_stale(response: Response) -> bool:
    return response.header(b"podtable-stale") is not None


def refusal(status: int, body: bytes) -> Error:
    try:
        problem = msgspec.json.decode(body)
        return Error(status, problem["code"], problem["detail"])
    except (msgspec.DecodeError, UnicodeDecodeError, KeyError, TypeError):
        return Error(status, "unexpected", f"the answer was {status}, and not a sidecar's")


def _with_key(headers: Mapping[str, str | None], retry_for: float) -> Mapping[str, str | None]:
    """A key of the client's own is needed only while it tries again, so the store can forget it early."""
    # From the system, since a fork would copy a generator's state.
    keyed = {"Idempotency-Key": os.urandom(16).hex(), "Podtable-Retry-Seconds": str(int(min(max(retry_for, 0), 3600)))}
    for name, value in headers.items():
        if value is not None:
            if name.lower() == "idempotency-key":
                return headers
            keyed[name] = value
    return keyed


class Transport:
    def __init__(
        self,
        url: str | None = None,
        *,
        socket: str | None = None,
        retry_for: float = 15,
        headers: Callable[[], Mapping[str, str | None]] | None = None,
    ) -> None:
        """Without an address it takes PODTABLE_SOCKET, or else PODTABLE_URL.

        Without those: the socket /var/run/podtable/podtable.sock if it exists, or else http://127.0.0.1:7420.

        `headers` gives extra headers, such as `traceparent`. It is called once for each call over the socket, and for
        each connection of a stream. A header that the call sets itself comes first.
        """
        address = Address(url, socket)
        self._address = address
        self._pool = PerProcess(lambda: Pool(address))
        self._mappings = Mappings(address, self._pool)
        self._extra_headers = headers
        self.retry_for = retry_for

    async def close(self) -> None:
        """Closes this process's connections, and lets go of its mapped tables."""
        self._pool.get().close()
        await self._mappings.close()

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
        """Any route under /v1. Each try of a write has the same Idempotency-Key, so it is made at most once."""
        method = method.upper()
        if method != "GET":
            headers = _with_key(headers or {}, self.retry_for)
        content = b"" if body is None else msgspec.json.encode(body)
        response = await self._exchange(self._request(method, path, parameters, headers, content), wait)
        return msgspec.json.decode(response.content)

    def _request(
        self,
        method: str,
        path: Sequence[str],
        parameters: Mapping[str, Any] | None,
        headers: Mapping[str, str | None] | None = None,
        body: bytes = b"",
    ) -> bytes:
        if self._extra_headers is not None:
            own = {name.lower() for name, value in (headers or {}).items() if value is not None}
            extra = {name: value for name, value in self._extra_headers().items() if name.lower() not in own}
            headers = {**(headers or {}), **extra}
        return write_request(self._address, method, path, parameters, headers, body)

    async def _exchange(self, request: bytes, wait: float = 0) -> Response:
        deadline = time.monotonic() + self.retry_for
        doubt: Error | None = None
        failures = 0
        while True:
            try:
                response = await self._pool.get().exchange(request, ANSWER_SECONDS + wait)
                if response.status < 300:
                    return response
                error = refusal(response.status, response.content)
                error.stale = is_stale(response)
            except Error as failure:
                error = failure
            if not error.may_pass:
                raise doubt if doubt and error.status == 500 else error
            doubt = doubt or (error if error.status == 504 else None)
            if time.monotonic() >= deadline:
                # "Not done" speaks only for the last try.
                raise doubt or error
            failures += 1
            await sleep(back_off(failures))
