"""A copy of a table in this process."""

import time
from collections.abc import Hashable
from contextlib import aclosing
from typing import TYPE_CHECKING, Generic, Self, Unpack

import msgspec

from .._keys import KeyTypes
from .._processes import PerProcess, this_process
from .._tasks import Background, Signal
from .._values import Change, Entry, Error, Patch, T
from .events import Events
from .transport import ANSWER_SECONDS

if TYPE_CHECKING:
    from .table import Table

# The sidecar reports every second.
SILENCE_SECONDS = 3


class _Copy(Generic[T]):
    """The rows from one connection."""

    def __init__(self, key_types: KeyTypes) -> None:
        self.slot = key_types.canonical
        self.rows: dict[Hashable, T] = {}

    def apply(self, change: Change[T]) -> None:
        if change.op == "clear":
            self.rows.clear()
        elif change.new is None:
            self.rows.pop(self.slot(change.key), None)
        else:
            self.rows[self.slot(change.key)] = change.new


class CachedTable(Generic[T]):
    """Shows what the pod's sidecar does, a moment later, and the writes made through it at once.

    All readers get the same row objects, so do not change them. A forked child follows the table by itself, from when
    it first uses it.
    """

    def __init__(self, table: "Table[T]") -> None:
        self._table = table
        self._copy: _Copy[T] | None = None
        self._is_closed = False
        self._fed_in = this_process()
        self._mark, self._fresh_until = 0, 0.0
        self._failure: Exception | None = None
        self._feed = PerProcess(self._start_feed)
        self._feed.get()

    def _start_feed(self) -> Background:
        inherited = self._mark
        self._signal = Signal()
        self._fresh_until = 0.0
        self._failure = None
        feed = Background(self._follow)
        if inherited:
            # The rows are as old as the fork.
            self._signal.block_for(lambda: self._mark > inherited or self._failure is not None, SILENCE_SECONDS)
        self._fed_in = this_process()
        return feed

    def _follow_here(self) -> None:
        if self._fed_in != this_process() and not self._is_closed and Background.can_start():
            self._feed.get()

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
        self._is_closed = True
        if feed := self._feed.existing():
            feed.stop()

    def get(self, key: object) -> T | None:
        self._follow_here()
        copy = self._copy
        return copy.rows.get(copy.slot(key)) if copy else None

    def rows(self) -> list[T]:
        """In no order."""
        self._follow_here()
        return list(self._copy.rows.values()) if self._copy else []

    @property
    def stale(self) -> bool:
        """Whether it has lost touch with the sidecar, or the sidecar with the store."""
        self._follow_here()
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

    async def patch(self, key: object, *, ttl: float | None = None, **patch: Unpack[Patch]) -> Entry[T]:
        entry = await self._table.patch(key, ttl=ttl, **patch)
        await self.sync()
        return entry

    async def delete(self, key: object) -> int | None:
        revision = await self._table.delete(key)
        await self.sync()
        return revision

    async def _reach(self, mark: int, seconds: float | None) -> None:
        self._follow_here()
        # Without a feed in this process, the signal is the parent's.
        if self._feed.existing():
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
        copy: _Copy[T]
        events = Events(self._table.client, ["tables", self._table.name, "watch"], {"mirror": True}, None)
        async with aclosing(events.read()) as stream:
            async for name, data in stream:
                if feed.stopped:
                    return
                if name == "open":
                    # Readers keep the old rows until the new ones are all there.
                    table = await self._table.client.call("GET", ["tables", self._table.name])
                    copy = _Copy(KeyTypes(table["schema"]))
                elif name == "progress":
                    self._fresh_until = time.monotonic() + SILENCE_SECONDS if data["staleSeconds"] is None else 0
                    self._copy, self._mark, self._failure = copy, data["mark"], None
                    await self._signal.notify()
                else:
                    for change in self._table.changes_in(data):
                        copy.apply(change)
