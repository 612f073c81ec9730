"""Commits cycles and journal entries off the event loop, and keeps them while the ledger fails."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Protocol

import structlog

from flowd.daemon.clock import ElapsedClock
from flowd.errors import InputError
from flowd.ledger import Addition, Cycle, DamagedError, Head, LedgerError, Store, records_in
from flowd.model import Entry
from flowd.publish.outbox import PendingDeliveries
from flowd.threads import WorkerThread

_log = structlog.get_logger()
_RETRY_AFTER = 2.0
_LONGEST_WRITE = 5.0
_CYCLES_PER_COMMIT = 100
_MOST_WAITING_READINGS = 15_000  # About 100 MB, with the state of each.
_MOST_WAITING_ENTRIES = 10_000


class Owner(Protocol):
    """What the writer asks of its owner, and what it tells it."""

    def pending_deliveries(self) -> PendingDeliveries: ...

    def committed(self, head: Head, cycles: Sequence[Cycle]) -> None: ...

    def ledger_failed(self, problem: str) -> None: ...

    def ledger_recovered(self) -> None: ...

    def cycles_dropped(self) -> None: ...


class _Appending(NamedTuple):
    """For someone who waits to hear whether it was stored."""

    addition: Addition = Addition()
    stored: asyncio.Future[range | None] | None = None


class LedgerWriter:
    def __init__(self, store: Store, clock: ElapsedClock, owner: Owner) -> None:
        self._store = store
        self._clock = clock
        self._owner = owner
        self._thread = WorkerThread("ledger")
        self._cycles: deque[Cycle] = deque()
        self._entries: deque[Entry] = deque(maxlen=_MOST_WAITING_ENTRIES)
        self._appending: deque[_Appending] = deque()
        self._work = asyncio.Event()
        self._idle = asyncio.Event()
        self._writing_since: float | None = None
        self._overflowing = False
        self._stopping = False
        self._published: tuple[int, dict[str, int]] = 0, {}
        """The last cycle and records that went out while the ledger failed."""
        self.problem: str | None = None

    @property
    def last_stored_cycle(self) -> int:
        return self._store.head.cycle

    @property
    def durable(self) -> bool:
        return self.problem is None

    def add_cycle(self, cycle: Cycle) -> None:
        """Never waits."""
        self._cycles.append(cycle)
        if not cycle.durable:
            self._published = cycle.after.cycle, self._published[1] | records_in(cycle)
        while len(self._cycles) > max(2, _MOST_WAITING_READINGS // len(cycle.messages)):
            self._drop_oldest_cycle()
        if self._writing_since and time.monotonic() - self._writing_since > _LONGEST_WRITE:
            self.fail(f"{cycle.station.data_dir} does not answer; check its disk")
        self.wake()

    def add_entry(self, entry: Entry) -> None:
        self._entries.append(entry)
        self.wake()

    async def append(self, addition: Addition) -> range | None:
        """The ids of its entries, or None if it was overtaken. An InputError changes nothing."""
        self.require_durable()
        stored: asyncio.Future[range | None] = asyncio.get_running_loop().create_future()
        self._appending.append(_Appending(addition, stored))
        self.wake()
        return await stored

    def require_durable(self) -> None:
        if self.problem:
            raise InputError(f"nothing is changed while the ledger fails: {self.problem}")

    def fail(self, problem: str) -> None:
        was_durable, self.problem = self.durable, problem
        if was_durable:
            self._owner.ledger_failed(problem)

    def stop(self) -> None:
        """No more cycles come. So the state is stored, and the next start need not recompute it."""
        self._stopping = True

    def wake(self) -> None:
        self._idle.clear()
        self._work.set()

    async def flush(self, within: float) -> None:
        """Write all that waits, and what is pending. Returns when that has worked or failed."""
        self.wake()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._idle.wait(), within)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            if self._store.needs_checking:
                tasks.create_task(self._check_the_file())
            while True:
                await self._work.wait()
                self._work.clear()
                written = await self.write_what_waits()
                if not (written and (self._cycles or self._work.is_set())):
                    self._idle.set()
                if not written:
                    await asyncio.sleep(_RETRY_AFTER)
                if self._cycles or self._appending or not written:
                    self._work.set()

    async def write_what_waits(self) -> bool:
        """Whether that worked."""
        cycles = [self._cycles.popleft() for _ in range(min(len(self._cycles), _CYCLES_PER_COMMIT))]
        entries = [self._entries.popleft() for _ in range(len(self._entries))]
        addition, stored = self._appending.popleft() if self._appending else _Appending()
        is_last = self._stopping and not self._cycles
        work = cycles, entries, self._owner.pending_deliveries(), is_last, addition
        self._writing_since = time.monotonic()
        try:
            ids = await self._thread.run(self._commit, *work)
        except LedgerError as error:
            if stored and not stored.done():
                stored.set_exception(InputError(f"nothing was changed: {error}"))
            self._cycles.extendleft(reversed(cycles))
            self._entries.extendleft(reversed(entries))
            self._writing_since = None
            self.fail(str(error))
            return False
        self._writing_since = None
        self._owner.committed(self._store.head, cycles)
        if stored and not stored.done():
            stored.set_result(ids)
        if cycles and self.problem and len(self._cycles) <= 1:
            self.problem, self._overflowing = None, False
            self._owner.ledger_recovered()
        return True

    def close(self) -> None:
        if self._cycles:
            _log.error("cycles could not be written to the ledger", count=len(self._cycles))
        if self._writing_since is None:
            self._store.close()

    async def _check_the_file(self) -> None:
        try:
            await WorkerThread("ledger check").run(self._store.check)
        except LedgerError as error:
            if isinstance(error, DamagedError):  # The next write shows any other trouble.
                self.fail(str(error))

    def _drop_oldest_cycle(self) -> None:
        """The cycle's totals live on in the next one, and its records and events are kept."""
        self._entries += self._cycles.popleft().all_entries
        if not self._overflowing:
            self._overflowing = True
            self._owner.cycles_dropped()

    def _commit(
        self,
        cycles: list[Cycle],
        entries: Iterable[Entry],
        pending: PendingDeliveries,
        is_last: bool,
        addition: Addition,
    ) -> range | None:
        """Runs in the ledger's thread. Returns what became of the `addition`."""
        if not self.durable:
            self._store.mark_published(*self._published)
        boot, origin, _ = self._clock
        running_in = boot if cycles else self._store.mark.running_in
        if is_last and running_in == boot:
            running_in = ""
        with self._store.transaction(running_in) as transaction:
            if transaction.head.identity != self._store.head.identity:
                pending = pending._replace(first_pending_entry=transaction.head.first_pending_entry)
            transaction.head = replace(transaction.head, **pending._asdict())
            if cycles:  # Only with a cycle: the clock belongs to the state's `elapsed`.
                transaction.head = replace(transaction.head, boot=boot, origin=origin)
            transaction.add_entries(entries)
            ids = addition.add_to(transaction)
            for cycle in cycles:
                transaction.add_cycle(cycle)
            transaction.keeps_state |= is_last and transaction.head.cycle > 0
        return ids
