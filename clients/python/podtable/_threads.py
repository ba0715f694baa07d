"""What `sync` needs of threads."""

import threading
from collections.abc import Callable
from time import sleep

__all__ = ["Background", "Signal", "sleep"]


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
