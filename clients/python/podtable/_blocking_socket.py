"""A connection for `sync`. `_async_socket` has the same for `aio`.

Every failure is an `OSError`. It waits only in the socket's own methods, so it works when gevent has patched those.
"""

import socket
from contextlib import suppress
from typing import Self

from ._address import Address
from ._readiness import readiness_check

PIECE_BYTES = 64 << 10


def _connect(address: Address, seconds: float) -> socket.socket:
    if address.socket:
        opened = socket.socket(socket.AF_UNIX)
    else:
        opened = socket.create_connection((address.host, address.port), seconds)
    try:
        if address.socket:
            opened.settimeout(seconds)
            opened.connect(address.socket)
        else:
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return address.tls.wrap_socket(opened, server_hostname=address.host) if address.tls else opened
    except BaseException:
        opened.close()
        raise


class Connection:
    def __init__(self, opened: socket.socket) -> None:
        self._socket = opened
        self._is_readable = readiness_check(opened.fileno())
        self._has_failed = False

    @classmethod
    def open(cls, address: Address, seconds: float) -> Self:
        return cls(_connect(address, seconds))

    def is_usable(self) -> bool:
        """Whether an idle connection can take a request."""
        return not (self._has_failed or self._is_readable())

    def send(self, request: bytes, seconds: float) -> None:
        """`seconds` is also how long each `receive` of the answer may wait."""
        if self._socket.gettimeout() != seconds:
            self._socket.settimeout(seconds)
        try:
            self._socket.sendall(request)
        except TimeoutError:
            raise
        except OSError:
            # The sidecar may have refused a large body and hung up. Its answer can still be read.
            self._has_failed = True

    def receive(self) -> bytes:
        """Empty at the end."""
        return self._socket.recv(PIECE_BYTES)

    def interrupt(self) -> None:
        """Ends a wait in another thread, which then closes it. Closing it here could give that thread another file."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._socket.close()
