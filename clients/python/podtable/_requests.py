"""Writes HTTP/1.1 requests. Nothing that a caller gives can add a line to one, or change where it ends."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any
from urllib.parse import quote

from ._address import DEFAULT_URL, Address
from ._values import Error

_is_token = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+").fullmatch
_FRAMING_HEADERS = ("content-length", "transfer-encoding")


def _escaped(text: str) -> str:
    return text if text.isalnum() and text.isascii() else quote(text, safe="")


@lru_cache(maxsize=256)
def _line_start(method: str, prefix: str, *path: str) -> str:
    if not _is_token(method):
        raise Error(400, "malformed", f"{method!r} is not a method")
    return f"{method} {prefix}/v1/" + "/".join(map(_escaped, path))


def _query(parameters: Mapping[str, Any]) -> str:
    """None leaves a parameter out, and a list repeats it."""
    query = ""
    for name, given in parameters.items():
        if given is not None:
            for value in given if isinstance(given, (list, tuple)) else [given]:
                text = str(value).lower() if isinstance(value, bool) else str(value)
                query += f"{'&' if query else '?'}{_escaped(name)}={_escaped(text)}"
    return query


def _header_lines(headers: Mapping[str, str | None], defaults: Mapping[str, str]) -> str:
    lines = dict(defaults)
    for name, value in headers.items():
        if value is not None:
            lower_name = _checked_name(name)
            if not (value.isascii() and value.replace("\t", " ").isprintable()):
                raise Error(400, "malformed", f"the header {name} has a character that cannot be sent")
            if lower_name not in _FRAMING_HEADERS:
                lines[lower_name] = name + ": " + value + "\r\n"
    return "".join(lines.values())


@lru_cache(maxsize=256)
def _checked_name(name: str) -> str:
    """In lower case."""
    if not _is_token(name):
        raise Error(400, "malformed", f"{name!r} is not a header's name")
    return name.lower()


def write_request(
    address: Address,
    method: str,
    path: Sequence[str],
    parameters: Mapping[str, Any] | None = None,
    headers: Mapping[str, str | None] | None = None,
    body: bytes = b"",
) -> bytes:
    """`path` is the segments after /v1. A header whose value is None is left out."""
    if not address.is_valid:
        raise Error(400, "malformed", f"the sidecar's URL must be like {DEFAULT_URL}")
    query = _query(parameters) if parameters else ""
    lines = _header_lines(headers, address.header_lines) if headers else "".join(address.header_lines.values())
    head = f"{_line_start(method, address.prefix, *path)}{query} HTTP/1.1\r\n{lines}"
    if body or method != "GET":
        head += f"Content-Length: {len(body)}\r\n"
    return (head + "\r\n").encode() + body
