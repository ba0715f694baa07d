"""Numbered messages that every pod can replay and follow."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from typing import Generic

import msgspec

from .._values import Message, T
from .events import Events
from .transport import Transport


class Topic(Generic[T]):
    def __init__(self, client: Transport, name: str, kind: type[T]) -> None:
        self._client, self.name, self._kind = client, name, kind

    async def publish(self, body: T, tags: Sequence[str] = ()) -> int:
        """Gives the message's id."""
        answer = await self._client.call("POST", ["topics", self.name, "messages"], {"body": body, "tags": tags})
        return int(answer["id"])

    async def follow(self, *, after: int | None = None, tags: Sequence[str] = ()) -> AsyncGenerator[Message[T], None]:
        """Those with any of `tags`, from the oldest or after an id. It resumes by itself, or raises `history_gone`."""
        events = Events(self._client, ["topics", self.name, "messages"], {"follow": True, "tag": list(tags)}, after)
        async with aclosing(events.read()) as stream:
            async for name, data in stream:
                if name == "message":
                    yield Message(data["id"], msgspec.convert(data.get("body"), self._kind), data.get("tags", []))
