"""Rows, by key, by query and as they change."""

from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from typing import Any, Generic, Unpack

import msgspec

from .._values import Change, Changes, Entry, Error, Patch, Query, T, duration, on_the_wire
from .cached import CachedTable
from .transport import Events, Transport


def _freshness(after: int | None, linearizable: bool) -> dict[str, Any]:
    return {"after": after, "consistency": "linearizable" if linearizable else None}


class Table(Generic[T]):
    """A key is its value, or a tuple for several fields. Times are in seconds. A Bag is read with `query`."""

    def __init__(self, client: Transport, name: str, kind: type[T]) -> None:
        self.client, self.name, self._kind = client, name, kind

    def typed(self, row: object) -> T:
        return msgspec.convert(row, self._kind)

    async def get(self, key: object, *, after: int | None = None, linearizable: bool = False) -> T | None:
        entry = await self.entry(key, after=after, linearizable=linearizable)
        return entry.row if entry else None

    async def entry(self, key: object, *, after: int | None = None, linearizable: bool = False) -> Entry[T] | None:
        parameters = _freshness(after, linearizable) | {"key": msgspec.json.encode(key).decode()}
        try:
            return self._entry(await self.client.call("GET", ["tables", self.name, "rows"], parameters=parameters))
        except Error as error:
            if error.code == "row_not_found":
                return None
            raise

    def _entry(self, answer: Any) -> Entry[T]:
        return Entry(self.typed(answer["row"]), answer.get("revision"))

    async def _write(self, method: str, key: object, body: object, ttl: float | None, revision: int | None) -> Any:
        parameters = {"key": None if key is None else msgspec.json.encode(key).decode(), "ttl": duration(ttl)}
        headers = {"If-Match": None if revision is None else f'"{revision}"'}
        return await self.client.call(
            method, ["tables", self.name, "rows"], body, parameters=parameters, headers=headers
        )

    async def put(self, row: T, *, ttl: float | None = None, if_revision: int | None = None) -> Entry[T]:
        """Gives the row as it is stored. `if_revision=0` writes only if there is none."""
        return self._entry(await self._write("POST", None, row, ttl, if_revision))

    async def patch(
        self, key: object, *, ttl: float | None = None, if_revision: int | None = None, **patch: Unpack[Patch]
    ) -> Entry[T]:
        return self._entry(await self._write("PATCH", key, patch, ttl, if_revision))

    async def delete(self, key: object, *, if_revision: int | None = None) -> int | None:
        """Gives the revision, unless the delete is not committed yet."""
        revision: int | None = (await self._write("DELETE", key, None, None, if_revision)).get("revision")
        return revision

    async def pages(
        self, query: Mapping[str, Any], *, after: int | None = None, linearizable: bool = False
    ) -> AsyncGenerator[Any, None]:
        """Takes a query and gives its answers as the HTTP API has them, such as a fold's."""
        path, parameters = ["tables", self.name, "query"], _freshness(after, linearizable)
        while True:
            page = await self.client.call("POST", path, query, parameters=parameters)
            yield page
            if not page.get("cursor"):
                return
            query = {**query, "cursor": page["cursor"]}

    async def query(
        self, *, after: int | None = None, linearizable: bool = False, **query: Unpack[Query]
    ) -> AsyncGenerator[T, None]:
        async for page in self.pages(on_the_wire(query), after=after, linearizable=linearizable):
            for row in page["rows"]:
                yield self.typed(row)

    async def watch(
        self, *, after: int | None = None, initial: bool = False, where: str | None = None
    ) -> AsyncGenerator[Changes[T], None]:
        """Committed changes, in order and each once. It begins when it is first iterated, and resumes by itself.

        With `initial` it starts with a `clear` and the rows that there are, and does so again if changes have been
        missed. Without, that raises `history_gone`.
        """
        parameters = {"tentative": False, "initial": initial, "where": where}
        events = Events(self.client, ["tables", self.name, "watch"], parameters, after)
        while True:
            try:
                async with aclosing(events.read()) as stream:
                    async for name, data in stream:
                        if name == "open" and events.last_id is None and initial:
                            yield Changes([Change("clear")], None)
                        elif name == "open" and events.last_id is None:
                            events.last_id = data
                        elif name != "open":
                            yield Changes(self.changes_in(data), events.last_id)
                return
            except Error as error:
                if not (initial and error.code == "history_gone"):
                    raise
                events.last_id = None

    def changes_in(self, event: Any) -> list[Change[T]]:
        def change(op: Any, key: object, old: object, new: object) -> Change[T]:
            old_row, new_row = (None if row is None else self.typed(row) for row in (old, new))
            return Change(op, tuple(key) if isinstance(key, list) else key, old_row, new_row)

        rows = [change("put", key, None, row) for key, row in zip(event.get("keys", []), event.get("rows", []))]
        return rows + [change(it["op"], it.get("key"), it.get("old"), it.get("new")) for it in event.get("changes", [])]

    async def cached(self) -> CachedTable[T]:
        """A copy in this process. Returns once all rows are here."""
        return await CachedTable.open(self)
