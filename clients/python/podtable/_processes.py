"""Keeps apart what a forked child must not share with its parent: connections, threads and locks.

A child neither uses nor closes what it inherits. Closing could wait for a lock that no thread is left to release, or
take a socket out of the epoll set that it shares with its parent.
"""

import os
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")
Process = tuple[int, int]

_forks = 0
_abandoned: list[object] = []


def _count_fork() -> None:
    global _forks
    _forks += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_count_fork)


def this_process() -> Process:
    """Neither part is enough: ids are used again, and a server that forks in C may run no hooks."""
    return os.getpid(), _forks


def abandon(*inherited: object) -> None:
    """Keeps the garbage collector from closing them."""
    _abandoned.extend(inherited)


class PerProcess(Generic[T]):
    """A value that each process makes for itself, when it first needs it."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._values: dict[Process, T] = {}
        self._locks: dict[Process, threading.Lock] = {}

    def existing(self) -> T | None:
        return self._values.get(this_process())

    def get(self) -> T:
        process = this_process()
        if (value := self._values.get(process)) is not None:
            return value
        with self._locks.setdefault(process, threading.Lock()):
            if process not in self._values:
                self._values[process] = self._make()
        return self._values[process]
