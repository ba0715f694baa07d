"""Encodes keys into the bytes under which a mapped table has them.

It encodes only what the sidecar is sure to take, and to take so. Anything else gives None and goes over the socket, so
that errors stay the sidecar's. That includes subclasses, whose JSON may be something else.
"""

import math
import struct
from base64 import b64decode, b64encode
from collections.abc import Callable, Sequence
from datetime import datetime
from uuid import UUID

import msgspec

from ._keys import nanoseconds

# A byte can take eight in a URL, and the socket refuses a head of 32 KiB.
KEY_BYTES = 3 << 10

Encoder = Callable[[object], bytes | None]

_SIGN = 1 << 63
_EXACT_IN_FLOAT = 1 << 53
_pack_word = struct.Struct(">Q").pack
_pack_float = struct.Struct(">d").pack


def _terminated(content: bytes) -> bytes | None:
    encoded = content.replace(b"\0", b"\0\xff") + b"\0\x01"
    return encoded if len(encoded) <= KEY_BYTES else None


def _integer(value: object) -> bytes | None:
    return _pack_word(value + _SIGN) if type(value) is int and -_SIGN <= value < _SIGN else None


def _string(value: object) -> bytes | None:
    if type(value) is not str:
        return _string(str(value)) if type(value) is UUID else None
    try:
        return _terminated(value.encode())
    except UnicodeEncodeError:
        return None


def _boolean(value: object) -> bytes | None:
    return bytes([value]) if type(value) is bool else None


def _float(value: object) -> bytes | None:
    if (type(value) is float and math.isfinite(value)) or (type(value) is int and abs(value) <= _EXACT_IN_FLOAT):
        # Adding zero turns -0.0 into 0.0.
        bits = int.from_bytes(_pack_float(value + 0.0))
        return _pack_word(bits ^ (2 * _SIGN - 1 if bits & _SIGN else _SIGN))
    return None


def _bytes(value: object) -> bytes | None:
    if type(value) is bytes or type(value) is bytearray:
        return _terminated(bytes(value))
    if type(value) is not str:
        return None
    try:
        content = b64decode(value)
    except ValueError:
        return None
    # Python reads spellings that the sidecar refuses.
    return _terminated(content) if b64encode(content).decode() == value else None


def _timestamp(value: object) -> bytes | None:
    try:
        text = msgspec.to_builtins(value) if type(value) is datetime else value
        return (nanoseconds(text) + (1 << 127)).to_bytes(16) if type(text) is str else None
    except ValueError:
        return None


def _unknown(value: object) -> None:
    """For a type that a later sidecar may have."""


_ENCODERS: dict[str, Encoder] = {
    "integer": _integer,
    "string": _string,
    "boolean": _boolean,
    "float": _float,
    "bytes": _bytes,
    "timestamp": _timestamp,
}


def key_encoder(types: Sequence[str]) -> Encoder:
    """For keys whose fields have those types: a value for one field, and a tuple or a list for several."""
    encoders = [_ENCODERS.get(name, _unknown) for name in types]

    def encode_several(key: object) -> bytes | None:
        if not (type(key) is tuple or type(key) is list) or len(key) != len(encoders):
            return None
        encoded = b""
        for encode, value in zip(encoders, key):
            if (part := encode(value)) is None:
                return None
            encoded += part
        return encoded if len(encoded) <= KEY_BYTES else None

    return encoders[0] if len(encoders) == 1 else encode_several
