"""Reads rows from the file in which a sidecar keeps a table, as `docs/mapped-format.md` describes.

It gives an answer only if every check holds, whatever the file contains. It takes no lock, and any thread or forked
child may use it. The mapping is never closed by hand: it goes with its last reference, and so not under a reader.
"""

import mmap
import os
import stat
import struct
from collections.abc import Sequence
from time import monotonic
from zlib import crc32

from ._key_encoding import key_encoder
from ._processes import abandon

FORMAT = 1

_MAGIC = b"podtable"
_HEADER_WORDS = 8
_MOST_PROBES = 128
_EMPTY_PLACE = 1
_HEADER_TRIES = 3
_LONGEST_LEASE_SECONDS = 4
# Touching a file that somebody has truncated raises SIGBUS, which Python cannot survive. So its length is checked this
# often. To do so for each get would give up the interpreter's lock each time.
_LENGTH_CHECK_SECONDS = 0.001

_unpack_header = struct.Struct("<8sIIQIIQQQ").unpack
_unpack_slot = struct.Struct("<IHH").unpack_from
_unpack_checksum_and_lengths = struct.Struct("<IHH").unpack_from
# From the bytes that a record's checksum covers, which begin at its byte 4.
_unpack_revision_and_expiry = struct.Struct("<4xQQ").unpack_from


class _Mapping(mmap.mmap):
    """It has a descriptor of its own, which it closes when it is freed."""

    def is_whole(self) -> bool:
        """Whether that descriptor still gives a file of the mapping's length."""
        try:
            return self.size() == len(self)
        except OSError as error:
            if error.errno is None:
                # It is not the system's, but a signal handler's `TimeoutError`.
                raise
            return False

    def __del__(self) -> None:
        # A program that turns into a daemon closes all descriptors, so the number may be its log's by now. This keeps
        # only what was open at that moment, or has been truncated, which a sidecar never does.
        if not (self.closed or self.is_whole()):
            abandon(self)


# The mapping, with `end`, the time until which this holds, and `horizon`. Threads replace it as a whole.
View = tuple[_Mapping | bytes, int, float, int]
_LOST: View = (b"", 0, float("-inf"), 0)


def _map(path: str) -> _Mapping:
    # Opening a FIFO would otherwise wait for a writer. Windows has neither.
    descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0))
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode) or status.st_size < 8 * _HEADER_WORDS:
            raise ValueError("it is not a table's file")
        return _Mapping(descriptor, status.st_size, access=mmap.ACCESS_READ)
    finally:
        os.close(descriptor)


class MappedFile:
    def __init__(self, path: str, file_id: int, key_types: Sequence[str], *, ask_on_miss: bool) -> None:
        """Raises `OSError` or `ValueError` if it cannot be read now."""
        data = _map(path)
        self._encode = key_encoder(key_types)
        self._id = file_id
        self._homes = int.from_bytes(data[24:28], "little")
        self._first = _HEADER_WORDS + self._homes + _MOST_PROBES
        self._no_row = None if ask_on_miss else (b"", 0)
        self._view: View = (data, 0, 0, 0)
        if not (self._homes and self.renew()):
            raise ValueError("the file's header does not hold")

    @property
    def is_lost(self) -> bool:
        """Whether its header has ceased to hold. It then gives no more answers."""
        return self._view is _LOST

    def read(self, key: object, is_last_try: bool = False) -> tuple[bytes, int] | None:
        """The row's JSON, which is empty if there is no row, and its revision. None means to use the socket.

        It is one function with literal offsets, since a call or a look-up more would show in the time of a get.
        """
        encoded = self._encode(key)
        if encoded is None:
            return None
        data, end, lease, horizon = self._view
        key_hash = crc32(encoded)
        index = key_hash % self._homes
        beyond = index + _MOST_PROBES if monotonic() < lease else 0
        # Each `break` is a doubt.
        while index < beyond:
            place, tag, check = _unpack_slot(data, 64 + 8 * index)
            if (place ^ (place >> 16) ^ tag ^ index) & 0xFFFF != check:
                break
            if place == _EMPTY_PLACE:
                return self._no_row
            if not self._first <= place <= end - 3:
                break
            index += 1
            if tag != key_hash >> 16:
                continue
            start = 8 * place
            checksum, key_length, row_length = _unpack_checksum_and_lengths(data, start)
            stop = start + 24 + key_length + row_length
            # A copy, so that the bytes that are checked are those that are used.
            record = data[start + 4 : stop]
            if stop > 8 * end or crc32(record, place) != checksum:
                break
            if record[20 : 20 + key_length] != encoded:
                continue
            revision, expires = _unpack_revision_and_expiry(record)
            if expires and expires <= horizon:
                return None
            return (record[20 + key_length :], revision) if row_length else self._no_row
        return self.read(key, True) if not is_last_try and self.renew() else None

    def renew(self) -> bool:
        """Reads the header anew, and lets go of the file if it does not hold."""
        data = self._view[0]
        for _ in range(_HEADER_TRIES if isinstance(data, _Mapping) and data.is_whole() else 0):
            header = data[:56]
            magic, file_format, checksum, file_id, homes, length, end, lease, horizon = _unpack_header(header)
            if (
                (magic, file_format, checksum) == (_MAGIC, FORMAT, crc32(header[16:]))
                and (file_id, homes, 8 * length) == (self._id, self._homes, len(data))
                and self._first <= end <= length
                # The clock is read after the header, which also serves as a fence.
                and 0 < lease / 1000 - monotonic() <= _LONGEST_LEASE_SECONDS
            ):
                self._view = (data, end, min(lease / 1000, monotonic() + _LENGTH_CHECK_SECONDS), horizon)
                return True
        self._view = _LOST
        return False
