"""Writes HTTP/1.1 requests. Nothing that a caller gives can add a line to one, or change where it ends."""

import re
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

from ._address import Address
from ._values import Error

_is_unreserved = re.compile(r"[A-Za-z0-9._~-]*").fullmatch
_is_token = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+").fullmatch
_is_header_value = re.compile(r"[\t -~]*").fullmatch
_FRAMING_HEADERS = ("content-length", "transfer-encoding")


def _escaped(text: str) -> str:
    return text if _is_unreserved(text) else quote(text, safe="")


def _query(parameters: Mapping[str, Any]) -> str:
    """None leaves a parameter out, and a list repeats it."""
    pairs = []
    for name, given in parameters.items():
        if given is not None:
            for value in given if isinstance(given, (list, tuple)) else [given]:
                text = str(value).lower() if isinstance(value, bool) else str(value)
                pairs.append(f"{_escaped(name)}={_escaped(text)}")
    return "?" + "&".join(pairs) if pairs else ""


def write_request(
    address: Address,
    method: str,
    path: Sequence[str],
    parameters: Mapping[str, Any] | None = None,
    headers: Mapping[str, str | None] | None = None,
    body: bytes = b"",
) -> bytes:
    """`path` is the segments after /v1. A header whose value is None is left out."""
    if not _is_token(method):
        raise Error(400, "malformed", f"{method!r} is not a method")
    target = "/".join(map(_escaped, path)) + (_query(parameters) if parameters else "")
    head = f"{method} {address.prefix}/v1/{target} HTTP/1.1\r\n"
    given = set()
    for name, value in (headers or {}).items():
        if value is None or (lower_name := name.lower()) in _FRAMING_HEADERS:
            continue
        if not (_is_token(name) and _is_header_value(value)):
            raise Error(400, "malformed", f"the header {name!r} has a character that cannot be sent")
        given.add(lower_name)
        head += f"{name}: {value}\r\n"
    for name, value in address.headers.items():
        if name.lower() not in given:
            head += f"{name}: {value}\r\n"
    if body or method != "GET":
        head += f"Content-Length: {len(body)}\r\n"
    return (head + "\r\n").encode() + body
