"""Decoding a row in one step gives just what `to_row` does."""

from collections.abc import Callable
from dataclasses import dataclass, field, make_dataclass
from datetime import date, datetime, time
from decimal import Decimal
from enum import Enum, IntEnum
from typing import Annotated, Any, Literal, NamedTuple, TypedDict
from unittest import TestCase
from uuid import UUID

import msgspec

from podtable._decoders import row_decoder
from podtable._rows import to_row


class Colour(Enum):
    RED = "red"


class Level(IntEnum):
    LOW = 1


class Known(TypedDict):
    a: int


class Pair(NamedTuple):
    left: int
    right: int


class Strict(msgspec.Struct, forbid_unknown_fields=True):
    a: int


@dataclass
class Tree:
    a: int = 0
    children: list["Tree"] = field(default_factory=list)


KINDS = [
    *(Any, None, bool, int, float, str, bytes, bytearray, datetime, date, time, UUID, Decimal, Colour, Level),
    *(Literal[1, "red"], int | None, float | str, Annotated[int, msgspec.Meta(ge=1)], msgspec.Raw),
    *(list, list[float], set[int], tuple[int, ...], tuple[int, float], list[Known], Pair),
    *(dict, dict[str, Any], dict[str, float], dict[int, int], dict[str, Known], Known, Strict, Tree),
]
VALUES = [
    *("null", "true", "0", "-0", "1", "1.0", "-0.0", "1e2", "0.10", "0.1234567890123456789012", "9007199254740993"),
    *("-9223372036854775808", "18446744073709551616", "123456789012345678901234567890"),
    *('""', '"red"', '"1"', '"YQ=="', '"\\u00e9\\n"', '"2026-05-01"', '"12:00:00"', f'"{UUID(int=1)}"'),
    *('"2026-05-01T12:00:00.123456789+02:00"', '"2026-05-01 12:00:00z"', "[]", "[1,2]", '[{"a":1,"b":2}]', "{}"),
    *('{"a":1}', '{"a":1,"b":2}', '{"a":1,"a":2}', '{"1":1}', '{"x":{"a":1,"b":2}}', '{"children":[{"a":1,"b":2}]}'),
]


def outcome(decode: Callable[[bytes], object], text: str) -> str | None:
    try:
        return repr(decode(text.encode()))
    except msgspec.ValidationError:
        return None


class DecodersTest(TestCase):
    def test_both_ways_agree(self) -> None:
        for kind in KINDS:
            holder = make_dataclass("Holder", [("value", kind)])
            for row_kind, shape in (kind, "%s"), (holder, '{"value":%s,"unknown":[1]}'):
                for text in (shape % value for value in VALUES):
                    wanted = outcome(lambda text, kind=row_kind: to_row(msgspec.json.decode(text), kind, ()), text)
                    self.assertEqual(outcome(row_decoder(row_kind, ()), text), wanted, (kind, text))

    def test_usual_types_take_one_step(self) -> None:
        for kind in Any, dict[str, Any], Tree, Strict:
            self.assertIsInstance(row_decoder(kind, ()).__self__, msgspec.json.Decoder)

    def test_bytes_fields_are_decoded(self) -> None:
        self.assertEqual(row_decoder(Any, ("a",))(b'{"a":"YQ==","b":"YQ=="}'), {"a": b"a", "b": "YQ=="})

    def test_a_bad_type_is_refused_only_with_a_row(self) -> None:
        decode = row_decoder(Tree | Known, ())
        self.assertRaises(TypeError, decode, b"{}")
