"""Work that one consumer at a time takes and acknowledges."""

import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Generic

import msgspec

from .._tasks import Background, sleep
from .._values import Delivery, Error, T, duration
from .transport import Transport

LONG_POLL_SECONDS = 20
log = logging.getLogger("podtable")


class Queue(Generic[T]):
    """Times are in seconds."""

    def __init__(self, client: Transport, name: str, kind: type[T]) -> None:
        self._client, self.name, self._kind = client, name, kind

    async def _post(self, route: str, body: object, wait: float = 0) -> Any:
        return await self._client.call("POST", ["queues", self.name, route], body, wait=wait)

    async def _take(self, most: int, wait: float, lease: float | None) -> Any:
        taking = {"max": most, "wait": duration(wait), "visibilityTimeout": duration(lease)}
        return (await self._post("take", taking, wait))["messages"]

    def _typed(self, it: Any) -> Delivery[T]:
        return Delivery(it["id"], msgspec.convert(it["body"], self._kind), it["receipt"], it["deliveries"])

    async def add(self, body: T, *, delay: float | None = None) -> int:
        """Gives the message's id."""
        return int((await self._post("messages", {"body": body, "delay": duration(delay)}))["id"])

    async def take(self, most: int = 1, *, wait: float = 0) -> list[Delivery[T]]:
        return [self._typed(message) for message in await self._take(most, wait, None)]

    async def ack(self, receipt: str) -> None:
        await self._post("ack", {"receipt": receipt})

    async def reject(self, receipt: str, *, delay: float | None = None) -> None:
        await self._post("reject", {"receipt": receipt, "delay": duration(delay)})

    async def extend(self, receipt: str, lease: float | None = None) -> None:
        await self._post("extend", {"receipt": receipt, "visibilityTimeout": duration(lease)})

    async def work(
        self,
        handle: Callable[[Delivery[T]], Awaitable[object]],
        *,
        lease: float = 30,
        until: Callable[[], bool] = lambda: False,
    ) -> None:
        """Handles one message at a time. `until` is asked after each, and at least every 20 seconds.

        A message is kept from others while `handle` runs, and returns within `lease` if this process dies. If `handle`
        raises, it comes again after a pause that grows to a minute.
        """
        while not until():
            try:
                for message in await self._take(1, LONG_POLL_SECONDS, lease):
                    await self._deliver(message, handle, lease)
            except Error as error:
                # A conflict is usual: the handler may have acknowledged it in a transaction.
                if error.may_pass:
                    await sleep(1)
                elif error.code != "conflict":
                    raise

    async def _deliver(self, message: Any, handle: Callable[[Delivery[T]], Awaitable[object]], lease: float) -> None:
        async def hold(task: Background) -> None:
            while await task.pause(lease / 3):
                with suppress(Error):
                    await self.extend(message["receipt"], lease)

        holding = Background(hold)
        try:
            await handle(self._typed(message))
        except Exception:
            log.exception("message %d of the queue %s has failed", message["id"], self.name)
            await self.reject(message["receipt"], delay=min(0.25 * 2 ** min(message["deliveries"], 8), 60))
        else:
            await self.ack(message["receipt"])
        finally:
            holding.stop()
