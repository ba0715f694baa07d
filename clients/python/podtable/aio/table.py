"""Rows, by key, by query and as they change."""

from collections.abc import AsyncGenerator, Callable, Iterable, Mapping, Sequence
from contextlib import aclosing, suppress
from typing import Any, Generic, Unpack

import msgspec

from .._decoders import row_decoder
from .._rows import KnownFields, to_row
from .._tasks import let_others_run
from .._values import Change, Changes, Entry, Error, Lookup, Patch, Query, T, lifetime, on_the_wire
from .cached import CachedTable
from .events import Events
from .mappings import GETS_IN_A_TURN
from .transport import Transport, is_stale

# The sidecar's default.
PAGE_ROWS = 1000


def _freshness(after: int | None, linearizable: bool) -> dict[str, Any]:
    return {"after": after, "consistency": "linearizable" if linearizable else None}


class Table(Generic[T]):
    """A key is its value, or a tuple for several fields. Times are in seconds.

    `get` and `entry` read the sidecar's mapped file where they can, which gives what the socket would.
    """

    def __init__(self, client: Transport, name: str, kind: type[T], bytes_fields: Sequence[str] = ()) -> None:
        self.client, self.name, self._kind = client, name, kind
        self._bytes_fields = tuple(bytes_fields)
        self._decode: Callable[[bytes], T] = row_decoder(kind, self._bytes_fields)
        self._mappings = client._mappings
        # The short cuts of a mapped get go around these two methods, which a subclass may override.
        self._has_own_typed = type(self).typed is not Table.typed
        self._skips_entry = not self._has_own_typed and type(self).entry is Table.entry

    def typed(self, row: object) -> T:
        return to_row(row, self._kind, self._bytes_fields)

    async def get(self, key: object, *, after: int | None = None, linearizable: bool = False) -> T | None:
        """On a Bag it gives the list of the key's rows, for which `get_all` has the right type."""
        if after is None and not linearizable and self._skips_entry:
            # `entry` does all this too, but calling it would double the time of a mapped get.
            mappings = self._mappings
            mappings.gets_left_in_turn -= 1
            file = mappings.files.get(self.name)
            if file and mappings.gets_left_in_turn > 0 and (found := file.read(key)):
                try:
                    return self._decode(found[0]) if found[0] else None
                except msgspec.MsgspecError:
                    pass
        entry = await self.entry(key, after=after, linearizable=linearizable)
        return entry.row if entry else None

    async def get_many(
        self, keys: Iterable[object], *, after: int | None = None, linearizable: bool = False
    ) -> list[T | None]:
        """What `get` would give for each of at most 1,000 keys, all at one revision."""
        path = ["tables", self.name, "get"]
        answer = await self.client.call("POST", path, {"keys": list(keys)}, parameters=_freshness(after, linearizable))
        return [self._rows_in(result) for result in answer["results"]]

    def _rows_in(self, result: Any) -> Any:
        """One key's row, or a Bag's list of them, or None."""
        if "rows" in result:
            return [self.typed(row) for row in result["rows"]] or None
        return None if result["row"] is None else self.typed(result["row"])

    async def get_all(self, key: object, *, after: int | None = None, linearizable: bool = False) -> list[T]:
        """The rows that a Bag has for the key. Any other table has at most one."""
        return (await self.lookup(key, after=after, linearizable=linearizable)).rows

    async def entry(self, key: object, *, after: int | None = None, linearizable: bool = False) -> Entry[T] | None:
        is_plain = after is None and not linearizable
        if is_plain:
            mappings = self._mappings
            mappings.gets_left_in_turn -= 1
            if mappings.gets_left_in_turn <= 0:
                mappings.gets_left_in_turn = GETS_IN_A_TURN
                await let_others_run()
            file = mappings.files.get(self.name)
            if file and (mapped := file.read(key)):
                text, revision = mapped
                if text and self._has_own_typed:
                    return Entry(self.typed(msgspec.json.decode(text)), revision or None)
                # A row that does not fit the type is left to the socket, so that the error is always the same.
                with suppress(msgspec.MsgspecError):
                    return Entry(self._decode(text), revision or None) if text else None
        answer, _ = await self._find(key, after, linearizable)
        if is_plain:
            await self._mappings.ask_if_due(self.name)
        row = self._rows_in(answer)
        return None if row is None else Entry(row, answer.get("revision"))

    async def lookup(self, key: object, *, after: int | None = None, linearizable: bool = False) -> Lookup[T]:
        """A get that also tells whether its answer is stale, even if there is no such row."""
        answer, stale = await self._find(key, after, linearizable)
        rows = answer["rows"] if "rows" in answer else [answer["row"]]
        return Lookup([self.typed(row) for row in rows], answer.get("revision"), stale)

    async def _find(self, key: object, after: int | None, linearizable: bool) -> tuple[Any, bool]:
        """The sidecar's answer, and whether it is stale."""
        parameters = _freshness(after, linearizable)
        parameters["key"] = msgspec.json.encode(key).decode()
        request = self.client._request("GET", ["tables", self.name, "rows"], parameters)
        try:
            response = await self.client._exchange(request)
        except Error as error:
            if error.code == "row_not_found":
                return {"rows": [], "revision": 0}, error.stale
            raise
        return msgspec.json.decode(response.content), is_stale(response)

    def _entry(self, answer: Any) -> Entry[T]:
        return Entry(self.typed(answer["row"]), answer.get("revision"))

    async def _write(self, method: str, key: object, body: object, ttl: float | None, revision: int | None) -> Any:
        parameters = {"key": None if key is None else msgspec.json.encode(key).decode(), "ttl": lifetime(ttl)}
        fields = KnownFields()
        if method == "POST":
            fields.add(self.name, body)
        headers = {"If-Match": None if revision is None else f'"{revision}"', **fields.headers()}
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
        """Takes a query and gives its answers as the HTTP API has them, such as a fold's. `limit` is a page's."""
        async for page in self._pages(query, None, _freshness(after, linearizable)):
            yield page

    async def _pages(
        self, query: Mapping[str, Any], most_rows: int | None, freshness: Mapping[str, Any]
    ) -> AsyncGenerator[Any, None]:
        query = dict(query)
        page_size = query.get("limit") or PAGE_ROWS
        while most_rows != 0:
            if most_rows is not None:
                query["limit"] = min(page_size, most_rows)
            page = await self.client.call("POST", ["tables", self.name, "query"], query, parameters=freshness)
            if most_rows is not None:
                most_rows -= len(page["rows"])
            yield page
            if not page.get("cursor"):
                return
            query["cursor"] = page["cursor"]

    async def query(
        self, *, after: int | None = None, linearizable: bool = False, **query: Unpack[Query]
    ) -> AsyncGenerator[T, None]:
        """Fetches pages as they are needed."""
        async for page in self._pages(on_the_wire(query), query.get("limit"), _freshness(after, linearizable)):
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
