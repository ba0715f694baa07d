"""Keys are encoded as the sidecar does, or not at all."""

from datetime import UTC, datetime, timedelta, timezone
from enum import IntEnum
from unittest import TestCase
from uuid import UUID

from sample import FACTS

from podtable._key_encoding import key_encoder


class Level(IntEnum):
    LOW = 1


class KeyEncodingTest(TestCase):
    def test_the_samples_keys(self) -> None:
        for case in FACTS["keys"] + [get | {"types": FACTS["key"]} for get in FACTS["gets"]]:
            self.assertEqual(key_encoder(case["types"])(case["key"]), bytes.fromhex(case["encoded"]), case)

    def test_a_native_value_is_encoded_as_its_json(self) -> None:
        for types, native, plain in (
            (["bytes"], b"\0\x01\xff\0", "AAH/AA=="),
            (["bytes"], bytearray(b"a"), "YQ=="),
            (["string"], UUID(int=10), "00000000-0000-0000-0000-00000000000a"),
            (["timestamp"], datetime(2026, 5, 1, 12, 0, 0, 5, UTC), "2026-05-01 12:00:00.000005z"),
            (["timestamp"], datetime(2026, 5, 1, tzinfo=timezone(timedelta(hours=-2))), "2026-05-01T02:00:00Z"),
            (["string", "integer"], ("a", 1), ["a", 1]),
        ):
            encode = key_encoder(types)
            self.assertIsNotNone(encode(native))
            self.assertEqual(encode(native), encode(plain))

    def test_a_doubtful_value_is_not_encoded(self) -> None:
        doubtful = {
            "integer": [True, 1.0, "1", 1 << 63, -(1 << 63) - 1, None, Level.LOW],
            "string": [1, b"a", "\ud800", "x" * 3071, "\0" * 1536],
            "boolean": [0, "true"],
            "float": [True, "1.5", float("nan"), float("inf"), (1 << 53) + 1, 10**400],
            "bytes": [1, "YQ", "YR==", "Y Q==", "YQ==\n", "é", "-_8=", b"x" * 3071],
            "timestamp": [
                0,
                datetime.fromisoformat("2026-05-01T00:00:00"),
                "2026-02-30T00:00:00Z",
                "2026-05-01T23:59:60Z",
                "2026-05-01T00:00:00+24:00",
                "2026-05-01T00:00:00+00:60",
                "2026-05-01T00:00:00.1234567890Z",
            ],
            "decimal": [1],
            "string integer": ["a1", ("a",), ("a", 1, 1), (1, "a"), {"a": 1, 1: 1}, ("x" * 3063, 1)],
        }
        for types, keys in doubtful.items():
            for key in keys:
                self.assertIsNone(key_encoder(types.split())(key), (types, key))
        self.assertEqual(len(key_encoder(["string"])("x" * 3070)), 3072)
