"""The mapped files that one client has open, and when to ask the sidecar for one.

An ask that fails is no error. With asyncio it is made in the background. A blocking get makes it before it returns,
which takes up to 100 ms with a sound sidecar, and `ASK_SECONDS` for each wait with any other.

It takes no lock, so a forked child goes on with the files that it inherits.
"""

from contextlib import suppress
from time import monotonic

import msgspec

from .._address import Address
from .._mapped_file import FORMAT, MappedFile
from .._processes import PerProcess
from .._requests import write_request
from .._tasks import Errands
from .._values import Error
from .pool import Pool

# Further tables use the socket. Python keeps a descriptor for each mapping, and many processes may have only 1,024.
MOST_TABLES = 256
ASK_SECONDS = 1
FIRST_PAUSE_SECONDS = 0.05
LONGEST_PAUSE_SECONDS = 10
# After so many plain gets, which need not wait for anything, other tasks have a turn.
GETS_IN_A_TURN = 256


class _Offer(msgspec.Struct, rename="camel"):
    """An answer without a file does not fit this."""

    path: str
    id: str
    format: int
    key: list[str]
    ask_on_miss: bool


class _BackOff:
    def __init__(self) -> None:
        self.not_before = 0.0
        self.pause = FIRST_PAUSE_SECONDS


class Mappings:
    def __init__(self, address: Address, pool: PerProcess[Pool]) -> None:
        self.files: dict[str, MappedFile] = {}
        self.gets_left_in_turn = GETS_IN_A_TURN
        self._address = address
        self._pool = pool
        self._asks = PerProcess(Errands)
        # Each table in `files` has one too.
        self._back_offs: dict[str, _BackOff] = {}
        self._next_sweep = 0.0

    async def close(self) -> None:
        self._back_offs.clear()
        self.files.clear()
        await self._asks.get().cancel()

    async def ask_if_due(self, table: str) -> None:
        """To be called once the socket has answered a plain get."""
        file = self.files.get(table)
        if file and not file.is_lost:
            return
        now = monotonic()
        back_off = self._back_offs.get(table) or self._admit(table, now)
        if not back_off or now < back_off.not_before:
            return
        # Keeps others from asking meanwhile. Unlike a flag, it also runs out after a fork, or if the event loop stops.
        back_off.not_before = now + LONGEST_PAUSE_SECONDS
        self.files.pop(table, None)
        await self._asks.get().run(lambda: self._open(table, back_off))

    async def _open(self, table: str, back_off: _BackOff) -> None:
        file = None
        try:
            file = await self._ask(table)
        finally:
            if file:
                self.files[table] = file
                back_off.pause = FIRST_PAUSE_SECONDS
                back_off.not_before = 0
            else:
                back_off.not_before = monotonic() + back_off.pause
                back_off.pause = min(2 * back_off.pause, LONGEST_PAUSE_SECONDS)
        if self._back_offs.get(table) is not back_off:
            # It was closed or swept meanwhile.
            self.files.pop(table, None)

    async def _ask(self, table: str) -> MappedFile | None:
        request = write_request(self._address, "POST", ["tables", table, "map"])
        pool = self._pool.get()
        try:
            response = await pool.exchange(request, ASK_SECONDS)
        except Error:
            return None
        except RuntimeError:
            if pool.is_closed:
                return None
            raise
        with suppress(OSError, ValueError, msgspec.MsgspecError):
            offer = msgspec.json.decode(response.content, type=_Offer)
            if response.status == 200 and offer.format == FORMAT:
                return MappedFile(offer.path, int(offer.id, 16), offer.key, ask_on_miss=offer.ask_on_miss)
        return None

    def _admit(self, table: str, now: float) -> _BackOff | None:
        """No file in use makes way, since a round over too many tables would then map one for each get."""
        if len(self._back_offs) >= MOST_TABLES and now >= self._next_sweep:
            self._next_sweep = now + LONGEST_PAUSE_SECONDS
            for name in self._back_offs.copy():
                if not ((file := self.files.get(name)) and file.renew()):
                    self._back_offs.pop(name, None)
                    self.files.pop(name, None)
        return self._back_offs.setdefault(table, _BackOff()) if len(self._back_offs) < MOST_TABLES else None
