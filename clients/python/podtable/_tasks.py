"""What `aio` needs of asyncio. `_threads` has the same for `sync`."""

import asyncio
from asyncio import sleep
from collections import OrderedDict
from collections.abc import Callable, Coroutine
from typing import Any

__all__ = ["Background", "Permits", "Signal", "let_others_run", "sleep"]


async def let_others_run() -> None:
    await sleep(0)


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


class Permits:
    """Not a semaphore, which would tie the client to the first event loop that has to wait."""

    def __init__(self, count: int) -> None:
        self._free = count
        # One for each task that waits, the earliest first.
        self._turns: OrderedDict[asyncio.Future[bool], None] = OrderedDict()

    async def take(self, seconds: float) -> bool:
        """Whether one came free in time."""
        if self._free:
            self._free -= 1
            return True
        turn: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._turns[turn] = None
        try:
            async with asyncio.timeout(seconds):
                return await turn
        except BaseException as error:
            self._turns.pop(turn, None)
            if turn.done() and not turn.cancelled():
                # Its turn came just as it gave up.
                self.give_back()
            if isinstance(error, TimeoutError):
                return False
            raise

    def give_back(self) -> None:
        while self._turns:
            turn, _ = self._turns.popitem(last=False)
            if not turn.done():
                turn.set_result(True)
                return
        self._free += 1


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
