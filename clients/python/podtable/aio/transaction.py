"""What one try of a transaction has read, and wants to write."""

from collections.abc import Sequence
from typing import Any, Unpack

import msgspec

from .._rows import KnownFields
from .._values import Delivery, Patch, Query, T, lifetime, on_the_wire
from .queue import Queue
from .table import Table
from .topic import Topic


class Transaction:
    """All reads come first. Writes are made together, once the function has returned."""

    def __init__(self) -> None:
        self.checks: list[object] = []
        self.ops: list[object] = []
        self.fields = KnownFields()

    def _add(self, op: object) -> None:
        # Encoded now, since the caller may go on to change its objects.
        self.ops.append(msgspec.Raw(msgspec.json.encode(op)))

    def _require_no_writes(self) -> None:
        if self.ops:
            raise RuntimeError("a transaction must do all its reads before its writes")

    async def get(self, table: Table[T], key: object) -> T | None:
        """On a Bag it gives the list of the key's rows, for which `get_all` has the right type."""
        self._require_no_writes()
        entry = await table.entry(key)
        # A tentative row has no revision to check, and this commits it.
        while entry and entry.revision is None:
            entry = await table.entry(key, linearizable=True)
        self.checks.append({"table": table.name, "key": key, "revision": entry.revision if entry else 0})
        return entry.row if entry else None

    async def get_all(self, table: Table[T], key: object) -> list[T]:
        """The rows that a Bag has for the key. Any other table has at most one."""
        self._require_no_writes()
        found = await table.lookup(key)
        while found.revision is None:
            found = await table.lookup(key, linearizable=True)
        self.checks.append({"table": table.name, "key": key, "revision": found.revision})
        return found.rows

    async def query(self, table: Table[T], **query: Unpack[Query]) -> list[T]:
        self._require_no_writes()
        pages = [page async for page in table._pages(on_the_wire(query) | {"check": True}, query.get("limit"), {})]
        self.checks += [{"table": table.name, "query": page["check"]} for page in pages]
        return [table.typed(row) for page in pages for row in page["rows"]]

    def put(self, table: Table[T], row: T, *, ttl: float | None = None) -> None:
        self._add({"op": "put", "table": table.name, "row": row, "ttl": lifetime(ttl)})
        self.fields.add(table.name, row)

    def patch(self, table: Table[Any], key: object, *, ttl: float | None = None, **patch: Unpack[Patch]) -> None:
        self._add({"op": "patch", "table": table.name, "key": key, "ttl": lifetime(ttl), **patch})

    def delete(self, table: Table[Any], key: object) -> None:
        self._add({"op": "delete", "table": table.name, "key": key})

    def enqueue(self, queue: Queue[T], body: T) -> None:
        self._add({"op": "enqueue", "queue": queue.name, "body": body})

    def ack(self, queue: Queue[T], delivery: Delivery[T]) -> None:
        self._add({"op": "ack", "queue": queue.name, "receipt": delivery.receipt})

    def publish(self, topic: Topic[T], body: T, tags: Sequence[str] = ()) -> None:
        self._add({"op": "publish", "topic": topic.name, "body": body, "tags": tags})
