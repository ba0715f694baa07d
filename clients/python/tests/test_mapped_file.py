"""The reader gives what the sample holds, and from a damaged file either that or nothing."""

import json
import os
import random
import struct
from contextlib import suppress
from typing import Any
from unittest import TestCase
from zlib import crc32

from sample import (
    CONTENT,
    FACTS,
    FILE_ID,
    FIRST_PLACE,
    HEADER_FIELDS,
    START,
    Sample,
    fuzz_cases,
    header_field,
    place_of,
    with_header,
)

from podtable._mapped_file import MappedFile

SOCKET = "socket"
GETS = FACTS["gets"]
WITH_ROWS = [get for get in GETS if get.get("row")]
LATEST = max(WITH_ROWS, key=place_of)
EARLIEST = min(WITH_ROWS, key=place_of)


def expected(get: dict[str, Any]) -> object:
    return SOCKET if get.get("socket") else (get["row"], get["revision"])


def answer(file: MappedFile, get: dict[str, Any]) -> object:
    found = file.read(get["key"])
    return SOCKET if found is None else (json.loads(found[0] or "null"), found[1])


def descriptors_of(path: os.PathLike[str]) -> list[int]:
    found = []
    for name in os.listdir("/proc/self/fd"):
        # The listing's own descriptor is gone by now.
        with suppress(FileNotFoundError):
            if os.path.samefile(f"/proc/self/fd/{name}", path):
                found.append(int(name))
    return found


def damaged(chooser: random.Random) -> bytes:
    content = bytearray(CONTENT)
    for _ in range(chooser.choice([1, 1, 4, 40])):
        at = chooser.randrange(chooser.choice([8 * FIRST_PLACE, len(content)]))
        length = min(chooser.choice([1, 4, 8, 64, 1000]), len(content) - at)
        flipped = bytes([content[at] ^ 1 << chooser.randrange(8)])
        stretch = chooser.choice([flipped, chooser.randbytes(length), bytes(length), b"\xff" * length])
        content[at : at + len(stretch)] = stretch
    return content[: chooser.randrange(len(content))] if chooser.random() < 0.05 else content


def hostile(chooser: random.Random) -> bytes:
    """Its checks hold, but its numbers are nonsense."""
    words = len(CONTENT) // 8
    end = header_field(CONTENT, "end")

    def number(bits: int) -> int:
        edges = [0, 1, FIRST_PLACE - 1, FIRST_PLACE, end - 3, end - 1, end, words - 1, words, (1 << bits) - 1]
        return chooser.choice([*edges, chooser.randrange(words), chooser.getrandbits(bits)])

    content = with_header(CONTENT, end=chooser.choice([end, words]))
    for get in chooser.sample(WITH_ROWS, 20):
        place = place_of(get)
        lengths = chooser.choice([8, number(16)]), number(16)
        struct.pack_into("<HH", content, 8 * place + 4, *lengths)
        checksum = crc32(content[8 * place + 4 : 8 * place + 24 + sum(lengths)], place)
        struct.pack_into("<I", content, 8 * place, checksum)
    tag = crc32(bytes.fromhex(chooser.choice(GETS)["encoded"])) >> 16
    for index in range(FIRST_PLACE - 8) if chooser.random() < 0.3 else []:
        place = chooser.choice([FIRST_PLACE, number(32)]) if index % 16 == 0 else FIRST_PLACE
        struct.pack_into("<IHH", content, 64 + 8 * index, place, tag, (place ^ place >> 16 ^ tag ^ index) & 0xFFFF)
    names = chooser.sample(sorted(HEADER_FIELDS), chooser.choice([0, 0, 1, 2]))
    return with_header(content, **{name: number(32) for name in names})


class MappedFileTest(TestCase):
    def setUp(self) -> None:
        self.sample = Sample(self)

    def open(self, content: bytes = CONTENT, *, ask_on_miss: bool = False) -> MappedFile:
        self.sample.replace(content)
        return MappedFile(str(self.sample.path), FILE_ID, FACTS["key"], ask_on_miss=ask_on_miss)

    def test_each_key_gives_what_the_sample_holds(self) -> None:
        file = self.open()
        self.assertEqual([answer(file, get) for get in GETS], [expected(get) for get in GETS])

    def test_a_file_that_is_truncated_while_it_is_open_is_let_go_of(self) -> None:
        file = self.open()
        os.truncate(self.sample.path, 4096)
        self.sample.now += 0.002
        self.assertEqual((answer(file, LATEST), file.is_lost), (SOCKET, True))

    def test_a_descriptor_that_a_daemon_has_used_again_stays_open(self) -> None:
        log_path = self.sample.folder / "log"
        log = self.enterContext(log_path.open("w"))
        for is_read_again in True, False:
            file = self.open()
            [descriptor] = descriptors_of(self.sample.path)
            os.dup2(log.fileno(), descriptor)
            if is_read_again:
                self.sample.now += 0.002
                self.assertEqual(answer(file, LATEST), SOCKET)
            del file
            self.assertIn(descriptor, descriptors_of(log_path))

    def test_a_file_that_is_retired_leaves_no_descriptor(self) -> None:
        file = self.open()
        self.sample.overwrite(bytes(len(CONTENT)))
        self.assertEqual(answer(file, LATEST), SOCKET)
        self.assertEqual(descriptors_of(self.sample.path), [])

    def test_a_miss_can_be_left_to_the_socket(self) -> None:
        file = self.open(ask_on_miss=True)
        for get in GETS:
            self.assertEqual(answer(file, get), expected(get) if get.get("row") else SOCKET)

    def test_a_header_that_does_not_hold_is_refused(self) -> None:
        words = len(CONTENT) // 8
        for fields in (
            {"lease": START * 1000},
            {"lease": START * 1000 + 4001},
            {"id": FILE_ID + 1},
            {"format": 2},
            {"homes": 0},
            {"length": words + 1},
            {"end": words + 1},
            {"end": FIRST_PLACE - 1},
        ):
            with self.subTest(fields), self.assertRaises(ValueError):
                self.open(with_header(CONTENT, **fields))
        for content in b"", CONTENT[:63], CONTENT[:-8], b"P" + CONTENT[1:], CONTENT[:48] + bytes(8) + CONTENT[56:]:
            with self.assertRaises(ValueError):
                self.open(content)

    def test_only_a_regular_file_is_opened(self) -> None:
        os.mkfifo(self.sample.folder / "fifo")
        for name in "fifo", ".":
            with self.assertRaises(ValueError):
                MappedFile(str(self.sample.folder / name), FILE_ID, FACTS["key"], ask_on_miss=False)

    def test_it_answers_only_while_the_lease_is_renewed(self) -> None:
        file = self.open()
        self.sample.now += 2
        self.sample.overwrite(with_header(CONTENT, lease=(START + 4) * 1000))
        self.assertEqual(answer(file, LATEST), expected(LATEST))
        self.sample.now += 2
        self.assertEqual(answer(file, LATEST), SOCKET)
        self.assertTrue(file.is_lost)

    def test_a_retired_file_is_let_go_at_once(self) -> None:
        file = self.open()
        self.sample.overwrite(bytes(8 * FIRST_PLACE))
        self.assertEqual({answer(file, get) for get in GETS}, {SOCKET})
        self.assertTrue(file.is_lost)

    def test_a_record_shows_only_once_all_of_it_is_before_the_end(self) -> None:
        for words in 0, 1, 4:
            file = self.open(with_header(CONTENT, end=place_of(LATEST) + words))
            self.assertEqual(answer(file, LATEST), SOCKET)
            self.assertFalse(file.is_lost)
            self.sample.overwrite(CONTENT)
            self.assertEqual(answer(file, LATEST), expected(LATEST))

    def test_a_row_that_expires_by_the_horizon_is_left_to_the_socket(self) -> None:
        start = 8 * place_of(EARLIEST)
        stop = start + 24 + sum(struct.unpack_from("<HH", CONTENT, start + 4))
        for expires, wanted in (FACTS["horizon"], SOCKET), (FACTS["horizon"] + 1, expected(EARLIEST)):
            content = bytearray(CONTENT)
            struct.pack_into("<Q", content, start + 16, expires)
            struct.pack_into("<I", content, start, crc32(content[start + 4 : stop], start // 8))
            self.assertEqual(answer(self.open(content), EARLIEST), wanted)

    def test_fuzz_damage_never_gives_a_wrong_answer(self) -> None:
        chooser = random.Random(1)
        outcomes = set()
        for case in range(fuzz_cases(1000)):
            try:
                file = self.open(damaged(chooser))
            except ValueError:
                continue
            for get in GETS:
                given = answer(file, get)
                self.assertIn(given, [expected(get), SOCKET], f"case {case}, key {get['key']}")
                outcomes.add(given == expected(get))
        self.assertEqual(outcomes, {True, False})

    def test_fuzz_hostile_numbers_neither_crash_nor_hang(self) -> None:
        chooser = random.Random(2)
        answers = 0
        for _ in range(fuzz_cases(200)):
            try:
                file = self.open(hostile(chooser))
            except ValueError:
                continue
            answers += sum(file.read(get["key"]) is not None for get in GETS)
        self.assertGreater(answers, 0)
