"""Tells without waiting whether a socket has something to read, which for an idle connection means that it is dead."""

import select
from collections.abc import Callable


def readiness_check(descriptor: int) -> Callable[[], object]:
    """The check gives something true if a read would not wait."""
    # Windows has no `poll`, and eventlet takes it away. `select` cannot take descriptors from 1,024 on.
    if not hasattr(select, "poll"):
        return lambda: select.select([descriptor], [], [], 0)[0]
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return lambda: poller.poll(0)
