"""What `aio` needs of asyncio. `_threads` has the same for `sync`."""

import asyncio
from asyncio import sleep
from collections import OrderedDict
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

__all__ = ["Background", "Errands", "Permits", "Signal", "let_others_run", "sleep"]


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


class Errands:
    """Short jobs that their callers do not wait for. One whose event loop ends is dropped without a word."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[None]] = set()

    async def run(self, job: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Returns at once."""
        loop = asyncio.get_running_loop()
        self._tasks -= {task for task in self._tasks.copy() if task.get_loop().is_closed()}

        async def errand() -> None:
            await sleep(0)
            try:
                await job()
            except RuntimeError:
                # The garbage collector has ended it, and it could not tidy up without its loop.
                if not loop.is_closed():
                    raise

        # It is taken to its first pause here, since Python warns of a coroutine that never began.
        begun = errand()
        begun.send(None)
        task = loop.create_task(begun)
        # There is no public way to prevent "Task was destroyed but it is pending".
        task._log_destroy_pending = False  # type: ignore[attr-defined]
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def cancel(self) -> None:
        """Waits only for those of this event loop, since another may never run again."""
        tasks = self._tasks.copy()
        for task in tasks:
            with suppress(RuntimeError):
                task.get_loop().call_soon_threadsafe(task.cancel)
        if own := [task for task in tasks if task.get_loop() is asyncio.get_running_loop()]:
            await asyncio.wait(own)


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
