"""The sample of a mapped table that the sidecar's writer has made, and ways to change a copy of it."""

import json
import os
import struct
import tempfile
from pathlib import Path
from typing import Any
from unittest import TestCase, mock
from zlib import crc32

FOLDER = Path(__file__).parents[2] / "testdata"
FACTS = json.loads((FOLDER / "mapped-1.json").read_text())
FILE_ID = int(FACTS["id"], 16)
# The time at which a test begins, in seconds.
START = 1000

HEADER_FIELDS = {
    "format": (8, "<I"),
    "id": (16, "<Q"),
    "homes": (24, "<I"),
    "length": (28, "<I"),
    "end": (32, "<Q"),
    "lease": (40, "<Q"),
    "horizon": (48, "<Q"),
}


def fuzz_cases(usual: int) -> int:
    return int(os.environ.get("PODTABLE_FUZZ_CASES", usual))


def header_field(content: bytes, name: str) -> int:
    at, layout = HEADER_FIELDS[name]
    return struct.unpack_from(layout, content, at)[0]


def with_header(content: bytes, **fields: int) -> bytearray:
    """With those fields changed, and the checksum right."""
    changed = bytearray(content)
    for name, value in fields.items():
        at, layout = HEADER_FIELDS[name]
        struct.pack_into(layout, changed, at, value)
    struct.pack_into("<I", changed, 12, crc32(changed[16:56]))
    return changed


CONTENT = bytes(with_header((FOLDER / "mapped-1.table").read_bytes(), lease=(START + 2) * 1000))
FIRST_PLACE = 8 + header_field(CONTENT, "homes") + 128


def place_of(get: dict[str, Any]) -> int:
    """Of the key's latest record."""
    return CONTENT.rindex(bytes.fromhex(get["encoded"]) + b"{") // 8 - 3


class Sample:
    """A copy in a temporary folder, and the clock that its readers see, until the test ends."""

    def __init__(self, test: TestCase) -> None:
        self.folder = Path(test.enterContext(tempfile.TemporaryDirectory()))
        self.path = self.folder / "sample.table"
        self.now: float = START
        for module in "_mapped_file", "sync.mappings", "aio.mappings":
            test.enterContext(mock.patch(f"podtable.{module}.monotonic", lambda: self.now))
        self.replace(CONTENT)

    def replace(self, content: bytes) -> None:
        """With another file, which those who have mapped the old one do not see."""
        self.path.unlink(missing_ok=True)
        self.path.write_bytes(content)

    def overwrite(self, content: bytes) -> None:
        with self.path.open("r+b") as file:
            file.write(content)
