"""What `sync` needs of threads."""

import queue
import threading
import time
from collections.abc import Callable
from time import sleep
from types import BuiltinFunctionType

__all__ = ["Background", "Errands", "Permits", "Signal", "let_others_run", "sleep"]


def let_others_run() -> None:
    """Threads take turns by themselves. Greenlets do not, and gevent or eventlet has then replaced `sleep`."""
    if not isinstance(time.sleep, BuiltinFunctionType):
        time.sleep(0)


class Background:
    def __init__(self, work: Callable[["Background"], None]) -> None:
        self._stop = threading.Event()
        threading.Thread(target=work, args=[self], daemon=True).start()

    @staticmethod
    def can_start() -> bool:
        return True

    @property
    def stopped(self) -> bool:
        return self._stop.is_set()

    def pause(self, seconds: float) -> bool:
        """Whether to go on."""
        return not self._stop.wait(seconds)

    def stop(self) -> None:
        self._stop.set()


class Errands:
    """Short jobs, which their callers do themselves: a thread would be a hazard to a program that forks."""

    def run(self, job: Callable[[], None]) -> None:
        job()

    def cancel(self) -> None:
        """There is none but those that other threads are in."""


class Permits:
    """Not a semaphore, whose lock the garbage collector could find held when it closes a stream."""

    def __init__(self, count: int) -> None:
        self._free: queue.SimpleQueue[bool] = queue.SimpleQueue()
        for _ in range(count):
            self._free.put(True)

    def take(self, seconds: float) -> bool:
        """Whether one came free in time."""
        try:
            return self._free.get(timeout=seconds)
        except queue.Empty:
            return False

    def give_back(self) -> None:
        self._free.put(True)


class Signal:
    def __init__(self) -> None:
        self._condition = threading.Condition()

    def notify(self) -> None:
        with self._condition:
            self._condition.notify_all()

    def block_for(self, holds: Callable[[], bool], seconds: float) -> None:
        self.wait_for(holds, seconds)

    def wait_for(self, holds: Callable[[], bool], seconds: float | None) -> bool:
        with self._condition:
            return self._condition.wait_for(holds, seconds)
