"""Tracks what the broker has not acknowledged. The content is in the ledger."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from flowd.engine.readings import Payload, to_json
from flowd.ledger.database import DamagedError, LedgerError
from flowd.ledger.reader import Reader, open_reader
from flowd.ledger.recompute import Recomputer
from flowd.ledger.rows import Head, Message
from flowd.publish.delivery import DeliveryTracker
from flowd.publish.latest import LatestReadings
from flowd.station.model import Station
from flowd.threads import WorkerThread

# A broker acknowledges a message before it has passed it on, and may die in between. So a message
# stays pending until the broker has acknowledged something else this many seconds later.
_SETTLING_TIME = 3.0
_ENTRIES_PER_BATCH = 50
_MOST_UNWRITTEN_ENTRIES = 1000


class Publication(NamedTuple):
    topic: str
    json: str
    retain: bool = False


class PublicationBatch(NamedTuple):
    publications: list[Publication]
    acknowledge: Callable[[], None]


class PendingDeliveries(NamedTuple):
    """As the ledger's head keeps them."""

    pending_cycles: tuple[tuple[int, int], ...]
    pending_sparkplug: tuple[tuple[int, int], ...]
    first_pending_entry: int


class Outbox:
    def __init__(self, station: Station, head: Head, report: Callable[[str], None]) -> None:
        """`report` is told when the ledger cannot give back what it was given."""
        self.latest_readings = LatestReadings()
        self.to_sparkplug = DeliveryTracker(head.pending_sparkplug)
        self._listeners: set[asyncio.Event] = set()
        self._folder, self._root = station.data_dir, f"flowd/{station.name}"
        self._head, self._report = head, report
        self._cycles = DeliveryTracker(head.pending_cycles)
        self._entries = DeliveryTracker([])
        self._entries.add(head.first_pending_entry, head.entry)
        self._thread = WorkerThread("backlog")
        self._recomputers = {self._cycles: Recomputer(), self.to_sparkplug: Recomputer()}
        self._latest_offered = 0
        self._current: list[Message] = []
        self._status: str | None = None
        self._unwritten: deque[Publication] = deque(maxlen=_MOST_UNWRITTEN_ENTRIES)

    @property
    def cycles_waiting(self) -> int:
        """Those whose readings have missed their cycle."""
        return sum(
            max(0, min(last, self._latest_offered - bool(self._current)) - first + 1)
            for first, last in self._cycles.unsent.runs
        )

    @contextmanager
    def waking(self, listener: asyncio.Event) -> Iterator[None]:
        """Have an event set whenever there may be more to deliver."""
        self._listeners.add(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    def pending(self) -> PendingDeliveries:
        entries = self._entries.pending.runs
        return PendingDeliveries(
            tuple(self._cycles.pending.runs),
            tuple(self.to_sparkplug.pending.runs),
            entries[0][0] if entries else self._head.entry + 1,
        )

    def add_pending(self, cycle: int, station: Station) -> None:
        if station.mqtt:
            self._cycles.add(cycle, cycle)
        if station.sparkplug:
            self.to_sparkplug.add(cycle, cycle)

    def offer(self, cycle: int, messages: list[Message]) -> None:
        """Let a cycle's readings go out as the current ones, unless later ones have."""
        if cycle > self._latest_offered:
            self._latest_offered, self._current = cycle, messages
            self.latest_readings.release(cycle)
            self._wake()

    def offer_status(self, status: Payload) -> None:
        self.latest_readings.status, self._status = status, to_json(status)
        self._wake()

    def offer_unwritten(self, entry: Payload) -> None:
        """Let an entry go out that the ledger cannot take for now."""
        self._unwritten.append(self._entry(entry | {"durable": False}))
        self._wake()

    def committed(self, head: Head) -> None:
        """Learn what the ledger now holds."""
        if head.identity == self._head.identity:
            self._entries.add(self._head.entry + 1, head.entry)
        else:
            self._entries = DeliveryTracker([])
            self._entries.add(1, head.entry)
        self._entries.forget_below(head.first_entry)
        self._cycles.forget_below(head.first_cycle)
        self.to_sparkplug.forget_below(head.first_cycle)
        self._head = head
        self._wake()

    def take_live(self) -> PublicationBatch | None:
        """The current readings and status, and any entries that could not be written."""
        cycle, current, unwritten = self._latest_offered, self._current, list(self._unwritten)
        publications = [Publication(f"{self._root}/{m}/reading", json, True) for m, json in current]
        publications += unwritten
        if self._status:
            publications.append(Publication(f"{self._root}/status", self._status, True))
        self._current, self._status = [], None
        if current:
            self._cycles.unsent.remove(cycle, cycle)

        def acknowledge() -> None:
            if current:
                self._cycles.acknowledge(cycle, cycle)
            for publication in unwritten:
                if self._unwritten and self._unwritten[0] is publication:
                    self._unwritten.popleft()
            self.settle(time.monotonic() - _SETTLING_TIME)

        return PublicationBatch(publications, acknowledge) if publications else None

    async def take_entries(self) -> PublicationBatch | None:
        def read(reader: Reader, first: int, last: int) -> Iterator[Publication | str]:
            for row, is_sound in reader.checked_entries(first, last):
                yield (
                    self._entry(row.payload())
                    if is_sound
                    else f"entry {row.id} does not match its hash"
                )

        return await self._take(self._entries, _ENTRIES_PER_BATCH, self._head.entry, read)

    async def take_backlog(self, most_cycles: int) -> PublicationBatch | None:
        highest = self._latest_offered - 1 if self._current else self._head.cycle
        return await self.take_cycles(self._cycles, most_cycles, highest)

    async def take_cycles(
        self, tracker: DeliveryTracker, most: int, highest: int
    ) -> PublicationBatch | None:
        def read(reader: Reader, first: int, last: int) -> Iterator[Publication | str]:
            for found in self._recomputers[tracker].messages(reader, first, last):
                yield (
                    found
                    if isinstance(found, str)
                    else Publication(f"{self._root}/{found.meter}/backlog", found.json)
                )

        return await self._take(tracker, most, min(highest, self._head.cycle), read)

    def settle(self, up_to: float) -> None:
        """Count as delivered what was acknowledged by this monotonic time."""
        self._cycles.settle(up_to)
        self._entries.settle(up_to)

    def start_over(self) -> None:
        """The connection is gone, so all that is not settled goes again."""
        self._cycles.start_over()
        self._entries.start_over()

    def _wake(self) -> None:
        for listener in self._listeners:
            listener.set()

    def _entry(self, entry: Payload) -> Publication:
        leaf = f"{entry['meter']}/record" if entry["type"] == "record" else "event"
        return Publication(f"{self._root}/{leaf}", to_json(entry))

    async def _take(
        self,
        tracker: DeliveryTracker,
        most: int,
        highest: int,
        read: Callable[[Reader, int, int], Iterator[Publication | str]],
    ) -> PublicationBatch | None:
        """`read` gives the words for any damage in place of what that has spoilt."""
        if (run := tracker.unsent.take(most, highest)) is None:
            return None

        def read_run() -> list[Publication | str]:
            with open_reader(self._folder) as reader:
                if reader is None:
                    raise LedgerError(f"{self._folder} has no ledger")
                return list(read(reader, *run))

        try:
            found = await self._thread.run(read_run)
        except DamagedError as error:
            found = [str(error)]
        except LedgerError:
            tracker.unsent.add(*run)
            return None
        publications = [each for each in found if isinstance(each, Publication)]
        for damage in (each for each in found if isinstance(each, str)):
            # It stays pending, and is tried again on the next connection. The rest goes on now.
            self._report(f"part of the backlog cannot be read: {damage}")
            return PublicationBatch(publications, lambda: None)
        return PublicationBatch(publications, partial(tracker.acknowledge, *run))
