"""A copy of a table in this process."""

import time
from contextlib import aclosing
from typing import TYPE_CHECKING, Generic, Self, Unpack

import msgspec

from .._tasks import Background, Signal
from .._values import Entry, Error, Patch, T
from .transport import ANSWER_SECONDS, Events

if TYPE_CHECKING:
    from .table import Table

# The sidecar reports every second.
SILENCE_SECONDS = 3


class CachedTable(Generic[T]):
    """Shows what the pod's sidecar does, a moment later, and the writes made through it at once.

    All readers get the same row objects, so do not change them.
    """

    def __init__(self, table: "Table[T]") -> None:
        self._table, self._signal = table, Signal()
        self._rows: dict[object, T] = {}
        self._mark, self._fresh_until = 0, 0.0
        self._failure: Exception | None = None
        self._feed = Background(self._follow)

    @classmethod
    async def open(cls, table: "Table[T]") -> Self:
        mark = (await table.client.call("POST", ["tables", table.name, "sync"]))["mark"]
        cached = cls(table)
        try:
            await cached._reach(mark, None)
        except BaseException:
            cached.close()
            raise
        return cached

    def close(self) -> None:
        self._feed.stop()

    def get(self, key: object) -> T | None:
        return self._rows.get(key)

    def rows(self) -> list[T]:
        """In no order."""
        return list(self._rows.values())

    @property
    def stale(self) -> bool:
        """Whether it has lost touch with the sidecar, or the sidecar with the store."""
        return time.monotonic() > self._fresh_until

    async def sync(self) -> None:
        """Waits until it shows all that a read from the sidecar would now, such as a transaction's writes."""
        try:
            mark = (await self._table.client.call("POST", ["tables", self._table.name, "sync"]))["mark"]
        except Error as error:
            raise Error(500, "cache_behind", f"the cached table is behind: {error}") from error
        await self._reach(mark, ANSWER_SECONDS)

    async def put(self, row: T, *, ttl: float | None = None, if_revision: int | None = None) -> Entry[T]:
        """With the error `cache_behind`, the write was made but does not show yet."""
        entry = await self._table.put(row, ttl=ttl, if_revision=if_revision)
        await self.sync()
        return entry

    async def patch(self, key: object, **patch: Unpack[Patch]) -> Entry[T]:
        entry = await self._table.patch(key, **patch)
        await self.sync()
        return entry

    async def delete(self, key: object) -> int | None:
        revision = await self._table.delete(key)
        await self.sync()
        return revision

    async def _reach(self, mark: int, seconds: float | None) -> None:
        await self._signal.wait_for(lambda: self._mark >= mark or self._failure is not None, seconds)
        if self._mark < mark:
            raise Error(500, "cache_behind", f"the cached table is behind: {self._failure or 'it took too long'}")

    async def _follow(self, feed: Background) -> None:
        while True:
            try:
                return await self._mirror(feed)
            except (Error, msgspec.MsgspecError) as error:
                if not (isinstance(error, Error) and error.code == "history_gone"):
                    self._failure = error
                    await self._signal.notify()
                    if not await feed.pause(1):
                        return

    async def _mirror(self, feed: Background) -> None:
        rows = self._rows
        events = Events(self._table.client, ["tables", self._table.name, "watch"], {"mirror": True}, None)
        async with aclosing(events.read()) as stream:
            async for name, data in stream:
                if feed.stopped:
                    return
                if name == "open":
                    # Readers keep the old rows until the new ones are all there.
                    rows = {}
                elif name == "progress":
                    self._fresh_until = time.monotonic() + SILENCE_SECONDS if data["staleSeconds"] is None else 0
                    self._rows, self._mark, self._failure = rows, data["mark"], None
                    await self._signal.notify()
                else:
                    for change in self._table.changes_in(data):
                        if change.op == "clear":
                            rows.clear()
                        elif change.new is None:
                            rows.pop(change.key, None)
                        else:
                            rows[change.key] = change.new
