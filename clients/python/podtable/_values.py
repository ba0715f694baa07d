"""What calls take and give."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypedDict, TypeVar

T = TypeVar("T")

NEVER = math.inf
"""As a `ttl`: the row does not expire, whatever the table's own `ttl`."""

# It has no state that a fork could copy.
_random = random.SystemRandom()


class Error(Exception):
    """`code` is stable. With `outcome_unknown` a write may have been made; with `unreachable` nothing was done."""

    stale = False
    """Whether it came from a sidecar that is not known to be current."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(status, code, detail)
        self.status, self.code, self.detail = status, code, detail

    def __str__(self) -> str:
        return self.detail

    @property
    def may_pass(self) -> bool:
        return self.status in (429, 503, 504)


@dataclass(frozen=True)
class Entry(Generic[T]):
    row: T
    revision: int | None
    """None for a write that is not committed yet."""


@dataclass(frozen=True)
class Lookup(Generic[T]):
    """What a key holds."""

    rows: list[T]
    """At most one, unless the table is a Bag."""
    revision: int | None
    """Zero if there are no rows, and None for a write that is not committed yet."""
    stale: bool
    """Whether the sidecar is not known to be current."""


@dataclass(frozen=True)
class Change(Generic[T]):
    op: Literal["put", "delete", "expire", "leave", "clear"]
    key: Any = None
    old: T | None = None
    new: T | None = None


@dataclass(frozen=True)
class Changes(Generic[T]):
    """One transaction, or some of the first rows."""

    changes: list[Change[T]]
    revision: int | None
    """None until the first rows are all there."""


@dataclass(frozen=True)
class Delivery(Generic[T]):
    id: int
    body: T
    receipt: str
    deliveries: int


@dataclass(frozen=True)
class Message(Generic[T]):
    id: int
    body: T
    tags: list[str]


class Query(TypedDict, total=False):
    """As in the HTTP API. `start` is its `from`, `stop` its `to`, and `page_size` its `limit`.

    `limit` is the most rows in all.
    """

    match: Mapping[str, Any]
    where: str
    index: str
    start: Any
    stop: Any
    above: Any
    through: Any
    prefix: Any
    reverse: bool
    limit: int | None
    page_size: int


class Patch(TypedDict, total=False):
    set: Mapping[str, Any]
    unset: Sequence[str]
    increment: Mapping[str, float]
    floor: Mapping[str, float]
    add: Mapping[str, Sequence[Any]]
    merge: Mapping[str, bytes]


def on_the_wire(query: Query) -> dict[str, Any]:
    """Without the query's own `limit`, which the sidecar does not know."""
    renamed = {"start": "from", "stop": "to", "page_size": "limit"}
    return {renamed.get(name, name): it for name, it in query.items() if name != "limit"}


def duration(seconds: float | None) -> str | None:
    return None if seconds is None else f"{round(seconds * 1000)}ms"


def lifetime(seconds: float | None) -> str | None:
    return "never" if seconds == NEVER else duration(seconds)


def back_off(failures: int) -> float:
    """Longer after each failure, and not in step with other callers."""
    return _random.uniform(0, 0.005 * (1 << min(failures, 7)))
