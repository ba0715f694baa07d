"""The way to a sidecar."""

import itertools
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, overload

from .._tasks import sleep
from .._values import Error, T, back_off
from .queue import Queue
from .table import Table
from .topic import Topic
from .transaction import Transaction
from .transport import Transport


class Client(Transport):
    """A row's or a body's type is a dataclass, a TypedDict or whatever else msgspec converts to."""

    @overload
    def table(self, name: str, *, bytes_fields: Sequence[str] = ()) -> Table[dict[str, Any]]: ...
    @overload
    def table(self, name: str, kind: type[T]) -> Table[T]: ...
    def table(self, name: str, kind: Any = Any, *, bytes_fields: Sequence[str] = ()) -> Table[Any]:
        """A plain dict has the fields in `bytes_fields` as `bytes`, and not as the base64 that JSON has."""
        return Table(self, name, kind, bytes_fields)

    @overload
    def queue(self, name: str) -> Queue[Any]: ...
    @overload
    def queue(self, name: str, kind: type[T]) -> Queue[T]: ...
    def queue(self, name: str, kind: Any = Any) -> Queue[Any]:
        return Queue(self, name, kind)

    @overload
    def topic(self, name: str) -> Topic[Any]: ...
    @overload
    def topic(self, name: str, kind: type[T]) -> Topic[T]: ...
    def topic(self, name: str, kind: Any = Any) -> Topic[Any]:
        return Topic(self, name, kind)

    async def transaction(self, work: Callable[[Transaction], Awaitable[T]]) -> T:
        """Runs `work` again while what it read has changed, even if it raised, so it should do nothing else."""
        deadline, conflicts = time.monotonic() + self.retry_for, itertools.count(1)

        def is_conflict(error: Error) -> bool:
            return error.code == "conflict" and error.detail.startswith("checks[") and time.monotonic() < deadline

        while True:
            transaction = Transaction()
            try:
                output = await work(transaction)
            except Exception:
                failure = await self._commit(transaction.checks, [], {})
                if not (failure and is_conflict(failure)):
                    raise
            else:
                failure = await self._commit(transaction.checks, transaction.ops, transaction.fields.headers())
                if not failure:
                    return output
                if not is_conflict(failure):
                    raise failure
            await sleep(back_off(next(conflicts)))

    async def _commit(self, checks: list[object], ops: list[object], headers: Mapping[str, str]) -> Error | None:
        try:
            if checks or ops:
                await self.call("POST", ["txn"], {"checks": checks, "ops": ops}, headers=headers)
        except Error as error:
            return error
        return None
