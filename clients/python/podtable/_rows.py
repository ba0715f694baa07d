"""Turns JSON into an app's rows, and sees to it that putting one back loses no field that its type does not know."""

import dataclasses
from base64 import b64decode
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any
from urllib.parse import urlencode

import msgspec

from ._values import T

FIELDS_HEADER = "Podtable-Fields"


def to_row(stored: Any, kind: type[T], bytes_fields: Sequence[str]) -> T:
    if bytes_fields:
        stored = stored | {name: _decoded(stored[name]) for name in bytes_fields if name in stored}
    row = msgspec.convert(stored, kind)
    _restore_unknown(row, stored)
    return row


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [_decoded(item) for item in value]
    if isinstance(value, dict):
        return {name: _decoded(item) for name, item in value.items()}
    return b64decode(value, validate=True) if isinstance(value, str) else value


def _restore_unknown(converted: object, stored: object) -> None:
    """Puts back the keys that msgspec drops from a TypedDict, at any depth of dicts and lists."""
    if converted is stored:
        return
    if isinstance(converted, list) and isinstance(stored, list):
        for item, stored_item in zip(converted, stored):
            _restore_unknown(item, stored_item)
    elif isinstance(converted, dict) and isinstance(stored, dict):
        # Any other dict keeps its size, though its keys may be converted.
        has_dropped = len(converted) < len(stored)
        for name, value in stored.items():
            if name in converted:
                _restore_unknown(converted[name], value)
            elif has_dropped:
                converted[name] = value


def known_fields(row: object) -> tuple[str, ...] | None:
    """The JSON names of all fields of the row's type. None for a dict, which keeps unknown ones by itself."""
    kind: type = type(row)
    return _fields_of(kind)


@lru_cache(maxsize=1024)
def _fields_of(kind: Any) -> tuple[str, ...] | None:
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    if issubclass(kind, msgspec.Struct):
        return tuple(kind.__struct_encode_fields__)
    if hasattr(kind, "__attrs_attrs__"):
        # msgspec does not write the private ones.
        return tuple(field.name for field in kind.__attrs_attrs__ if not field.name.startswith("_"))
    return None


class KnownFields:
    """For each table that a request puts typed rows into, the fields that all their types know."""

    def __init__(self) -> None:
        self._tables: dict[str, tuple[str, ...]] = {}

    def add(self, table: str, row: object) -> None:
        if (names := known_fields(row)) is not None:
            earlier = self._tables.setdefault(table, names)
            if earlier is not names:
                self._tables[table] = tuple(name for name in earlier if name in names)

    def headers(self) -> Mapping[str, str]:
        return {FIELDS_HEADER: _fields_header(tuple(self._tables.items()))} if self._tables else {}


@lru_cache(maxsize=1024)
def _fields_header(tables: tuple[tuple[str, tuple[str, ...]], ...]) -> str:
    return urlencode({table: ",".join(names) for table, names in tables}, safe=",")
