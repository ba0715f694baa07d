"""What `aio` needs of asyncio. `_threads` has the same for `sync`."""

import asyncio
from asyncio import sleep
from collections.abc import Callable, Coroutine
from typing import Any

__all__ = ["Background", "Signal", "sleep"]


class Background:
    def __init__(self, work: Callable[["Background"], Coroutine[Any, Any, None]]) -> None:
        self.stopped = False
        self._task = asyncio.create_task(work(self))

    @staticmethod
    def can_start() -> bool:
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            return False
        return True

    async def pause(self, seconds: float) -> bool:
        """Whether to go on."""
        await sleep(seconds)
        return True

    def stop(self) -> None:
        self.stopped = True
        self._task.cancel()


class Signal:
    def __init__(self) -> None:
        self._condition = asyncio.Condition()

    async def notify(self) -> None:
        async with self._condition:
            self._condition.notify_all()

    def block_for(self, holds: Callable[[], bool], seconds: float) -> None:
        """Returns at once, since blocking the loop would also stop what it waits for."""

    async def wait_for(self, holds: Callable[[], bool], seconds: float | None) -> bool:
        try:
            async with asyncio.timeout(seconds), self._condition:
                return await self._condition.wait_for(holds)
        except TimeoutError:
            return False
