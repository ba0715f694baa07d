"""Compares keys as the sidecar does, so that a cached table finds a row by any spelling of its key."""

import re
from collections.abc import Hashable
from datetime import date
from typing import Any

import msgspec

_TIMESTAMP = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[Tt ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d)(?:\.(\d{1,9}))?"
    r"(?:[Zz]|([+-])([01]\d|2[0-3]):([0-5]\d))",
    re.ASCII,
)
_DAYS_IN_400_YEARS = 146_097
_DAYS_BEFORE_1970 = date(1970, 1, 1).toordinal() + _DAYS_IN_400_YEARS


def nanoseconds(text: str) -> int:
    """Since 1970. A datetime would lose the last three digits, and has no year 0."""
    if not (found := _TIMESTAMP.fullmatch(text)):
        raise ValueError(f"{text!r} is not a timestamp")
    year, month, day, hour, minute, second = map(int, found.groups()[:6])
    fraction, sign, offset_hours, offset_minutes = found.groups("0")[6:]
    days = date(400 + year % 400, month, day).toordinal() + year // 400 * _DAYS_IN_400_YEARS - _DAYS_BEFORE_1970
    offset = (int(offset_hours) * 60 + int(offset_minutes)) * (-1 if sign == "-" else 1)
    return (((days * 24 + hour) * 60 + minute - offset) * 60 + second) * 10**9 + int(fraction.ljust(9, "0"))


def _canonical_part(kind: str, part: Any) -> Any:
    if kind == "timestamp":
        return nanoseconds(part)
    return part + 0.0 if kind == "float" else part


class KeyTypes:
    """The types of a table's key fields."""

    def __init__(self, schema: Any) -> None:
        kinds = {field["name"]: field["type"] for field in schema["fields"]}
        self._kinds: list[str] = [kinds[name] for name in schema["key"]]
        self._is_plain = self._kinds in (["string"], ["integer"])

    def canonical(self, key: object) -> Hashable:
        """The same for all spellings of a key. None for what can be no row's key."""
        if self._is_plain and (type(key) is str or type(key) is int):
            return key
        try:
            sent = msgspec.to_builtins(key)
            parts = sent if isinstance(sent, list | tuple) else [sent]
            canonical = tuple(_canonical_part(kind, part) for kind, part in zip(self._kinds, parts, strict=True))
            hash(canonical)
        except (TypeError, ValueError, OverflowError):
            return None
        return canonical[0] if self._is_plain else canonical
