"""Where the sidecar is, from the options and the environment."""

import os
import re
from base64 import b64encode
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote, urlsplit

if TYPE_CHECKING:
    from ssl import SSLContext

DEFAULT_SOCKET = "/var/run/podtable/podtable.sock"
DEFAULT_URL = "http://127.0.0.1:7420"

_DEFAULT_PORTS = {"http": 80, "https": 443}
_HOST = re.compile(r"[\w.:%~-]+", re.ASCII)
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


class Address:
    """With a `socket`, the URL still gives the `Host` header, the prefix of all paths, and whether to use TLS.

    A bad URL fails calls and not `Client()`, which programs often make as they are imported. Such an address has
    only `is_valid`.
    """

    def __init__(self, url: str | None, socket: str | None) -> None:
        if not url:
            socket = socket or os.environ.get("PODTABLE_SOCKET")
            url = os.environ.get("PODTABLE_URL")
        if not url and not socket and os.path.exists(DEFAULT_SOCKET):
            socket = DEFAULT_SOCKET
        self.socket = os.fspath(socket) if socket else None
        self.is_valid = False
        with suppress(ValueError):
            # It may be an object, such as an `httpx.URL`.
            self._parse(str(url or DEFAULT_URL))
            self.is_valid = True

    def _parse(self, url: str) -> None:
        parts = urlsplit(url)
        self.host = (parts.hostname or "").encode("idna").decode()
        if parts.scheme not in _DEFAULT_PORTS or not _HOST.fullmatch(self.host) or _CONTROL.search(url):
            raise ValueError("no request could be sent to it")
        self.port = _DEFAULT_PORTS[parts.scheme] if parts.port is None else parts.port
        self.prefix = quote(parts.path.removesuffix("/"), safe="/%!$&'()*+,;=:@")
        self._is_secure = parts.scheme == "https"

        name = f"[{self.host}]" if ":" in self.host else self.host
        authority = name if self.port == _DEFAULT_PORTS[parts.scheme] else f"{name}:{self.port}"
        # What each request has, unless its caller gives a header of that name.
        self.header_lines = {"host": f"Host: {authority}\r\n"}
        if parts.username or parts.password:
            credentials = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
            self.header_lines["authorization"] = f"Authorization: Basic {b64encode(credentials.encode()).decode()}\r\n"

    @cached_property
    def tls(self) -> "SSLContext | None":
        if not self._is_secure:
            return None
        # Only here, since it takes megabytes in each process, and few need it.
        import ssl

        context = ssl.create_default_context()
        # Some images have no other certificates than this package's.
        with suppress(ImportError):
            import certifi

            context.load_verify_locations(certifi.where())
        return context
