"""Tracks what the broker has not accepted. The content is in the ledger."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import NamedTuple

from flowd.ledger import (
    Configurations,
    DamagedError,
    Head,
    LedgerError,
    Message,
    Reader,
    Recomputer,
    Selection,
    open_reader,
)
from flowd.model import Payload, Status, encode
from flowd.pace import give_way
from flowd.publish.outbox.delivery import CycleTracker, DeliveryTracker
from flowd.publish.outbox.parcels import Parcel, Publication, PublicationBatch, Topics
from flowd.publish.outbox.selection import (
    ReadingCounts,
    ReadingSelector,
    period_of,
    selected,
    status_has_news,
    stored_selection,
)
from flowd.station import Station
from flowd.threads import WorkerThread

_ENTRIES_PER_BATCH = 500
_MOST_UNWRITTEN_ENTRIES = 1000


class PendingDeliveries(NamedTuple):
    """As the ledger's head keeps them."""

    pending_cycles: tuple[tuple[int, int], ...]
    pending_sparkplug: tuple[tuple[int, int], ...]
    first_pending_entry: int
    next_bd_seq: int


class _Found(NamedTuple):
    """What a run of rows has to publish, and any damage that has spoilt a part of it."""

    first: int
    last: int
    parcel: Parcel
    damage: str = ""


class Outbox:
    def __init__(
        self,
        station: Station,
        head: Head,
        report: Callable[[str], None],
        write_soon: Callable[[], None] = lambda: None,
    ) -> None:
        """`report` is told when the ledger cannot give back what it was given."""
        self.topics = Topics(station)
        self.to_json, self.to_sparkplug = map(
            CycleTracker, (head.pending_cycles, head.pending_sparkplug)
        )
        self.next_bd_seq = head.next_bd_seq
        self.due_status: Status | None = None
        """The latest status that is for the broker."""
        self.readings_dropped = 0
        self._listeners: set[asyncio.Event] = set()
        self._station, self._head = station, head
        self._report, self._write_soon = report, write_soon
        self._entries = DeliveryTracker([])
        self._entries.add(head.first_pending_entry, head.entry)
        self._entry_thread = WorkerThread("entries")
        self._cycle_thread = WorkerThread("backlog", can_wait=True)
        trackers = self.to_json, self.to_sparkplug
        self._recomputers = {each: Recomputer() for each in trackers}
        self._latest_offered = self._status_period = 0
        self._waiting_status: Status | None = None
        self._unwritten: deque[Publication] = deque(maxlen=_MOST_UNWRITTEN_ENTRIES)
        self.selector, rows = ReadingSelector({}), []
        # The ledger's writer reports a ledger that cannot be read.
        with suppress(LedgerError), open_reader(station.data_dir, alone=True) as reader:
            if reader:
                self.selector = ReadingSelector.resumed(reader, station.meters, head.cycle)
                rows = reader.selections(self._first_pending_cycle, head.cycle)
        self._counts = ReadingCounts(rows, len(station.meters))

    @property
    def readings_waiting(self) -> int:
        """Those that have missed their cycle, or that the broker has refused."""
        tracker, highest = self.to_json, self._highest_of_backlog(self.to_json)
        runs = *tracker.unsent.runs, *tracker.held.runs
        return sum(self._counts.within(first, min(last, highest)) for first, last in runs)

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
            tuple(self.to_json.pending.runs),
            tuple(self.to_sparkplug.pending.runs),
            entries[0][0] if entries else self._head.entry + 1,
            self.next_bd_seq,
        )

    def use_bd_seq(self) -> None:
        self.next_bd_seq = (self.next_bd_seq + 1) % 256
        self._write_soon()

    def add_pending(self, cycle: int, station: Station, selection: Selection) -> None:
        self._station = station
        self._counts.add(cycle, selection, len(station.meters))
        for tracker, is_used in self._destinations():
            # A cycle with nothing to publish joins a run that waits, so that runs stay few.
            if is_used and (
                selection != {}
                or any(r.holds(cycle - 1, cycle - 1) for r in (tracker.unsent, tracker.held))
            ):
                tracker.add(cycle, cycle)

    def offer(self, cycle: int, messages: list[Message], selection: Selection) -> None:
        """Let a cycle's readings go out as the current ones, unless later ones have."""
        if cycle > self._latest_offered:
            self._latest_offered = cycle
            if chosen := selected(messages, selection):
                for tracker in (tracker for tracker, is_used in self._destinations() if is_used):
                    tracker.offer(cycle, chosen)
                self._wake()

    def offer_status(self, status: Status) -> None:
        period, last = period_of(self._station), self.due_status
        number = int(status.time / 1e6 // period) if period else 0
        if not (period and last) or number != self._status_period or status_has_news(last, status):
            self.due_status = self._waiting_status = status
            self._status_period = number
            self._wake()
        elif self._waiting_status:
            self._waiting_status = status

    def renew_status(self) -> None:
        """The next goes out whenever it comes, since the will may have replaced the last."""
        self._status_period = -1

    def offer_unwritten(self, entry: Payload) -> None:
        """Let an entry go out that the ledger cannot take for now."""
        self._unwritten.append(self.topics.entry(entry | {"durable": False}))
        self._wake()

    def committed(self, head: Head) -> None:
        """Learn what the ledger now holds."""
        if head.identity == self._head.identity:
            self._entries.add(self._head.entry + 1, head.entry)
        else:
            self._entries = DeliveryTracker([])
            self._entries.add(1, head.entry)
        self._entries.forget_below(head.first_entry)
        for first, last in self.to_json.pending.runs if head.limit_reached else ():
            self.readings_dropped += self._counts.within(first, min(last, head.first_cycle - 1))
        self.to_json.forget_below(head.first_cycle)
        self.to_sparkplug.forget_below(head.first_cycle)
        self._head = head
        self._counts.forget_below(self._first_pending_cycle)
        self._wake()

    def take_live(self) -> PublicationBatch | None:
        """Any entries that could not be written, and the current readings and status."""
        parcels = []
        while self._unwritten:
            entry = self._unwritten.popleft()
            parcels.append(Parcel([entry], lose=partial(self._unwritten.append, entry)))
        for cycle, messages in self.to_json.take_current().items():
            parcel = Parcel(list(map(self.topics.reading, messages)))
            parcel = _tracked(parcel, self.to_json, cycle, cycle)
            parcels.append(parcel._replace(lose=partial(self.to_json.put_back, cycle, messages)))
        if status := self._waiting_status:
            self._waiting_status = None
            parcels.append(Parcel([self.topics.status(encode.status(status))]))
        return PublicationBatch(parcels) if parcels else None

    async def take_entries(self) -> PublicationBatch | None:
        def read(reader: Reader, first: int, last: int) -> Iterator[_Found]:
            for row, is_sound in reader.checked_entries(first, last):
                if is_sound:
                    yield _Found(row.id, row.id, Parcel([self.topics.stored(row)]))
                else:
                    damage = f"entry {row.id} does not match its hash"
                    yield _Found(row.id, row.id, Parcel([]), damage)

        run = self._entries.unsent.take(_ENTRIES_PER_BATCH, self._head.entry)
        return await self._read(self._entries, run, read) if run else None

    def has_backlog(self, tracker: CycleTracker) -> bool:
        runs = tracker.unsent.runs
        return bool(runs) and runs[0][0] <= self._highest_of_backlog(tracker)

    async def take_cycles(self, tracker: CycleTracker, most: int) -> PublicationBatch | None:
        """The oldest cycles that wait: as many as have `most` readings, and one at least."""

        def read(reader: Reader, first: int, last: int) -> Iterator[_Found]:
            configs, messages, damage = Configurations(reader, self._station), [], ""
            for found in stored_selection(self._recomputers[tracker], configs, first, last):
                give_way()
                if isinstance(found, str):
                    damage = damage or found
                else:
                    messages.append(found)
            yield _Found(first, last, self._of_backlog(messages), damage)

        highest, runs = self._highest_of_backlog(tracker), tracker.unsent.runs
        if self.has_backlog(tracker) and (first := runs[0][0]) in tracker.overtaken:
            tracker.unsent.remove(first, first)
            parcel = self._of_backlog(tracker.overtaken.pop(first))
            return PublicationBatch([_tracked(parcel, tracker, first, first)])
        if runs:
            highest = min(highest, self._counts.end_of(most, runs[0][0], highest))
        run = tracker.unsent.take(highest, highest)
        return await self._read(tracker, run, read) if run else None

    def settle(self, up_to: float) -> None:
        """Count as delivered what was acknowledged by this monotonic time."""
        self.to_json.settle(up_to)
        self._entries.settle(up_to)

    def release(self) -> None:
        """What the broker refused goes again."""
        self.to_json.release()
        self._entries.release()
        self._wake()

    def start_over(self) -> None:
        """The connection is gone, so what may not have arrived goes again."""
        self.to_json.start_over()
        self._entries.start_over()

    def change_broker(self, station: Station) -> None:
        """Nothing that another connection was told, or refused, counts any more."""
        self.topics = Topics(station)
        for tracker in (self.to_json, self.to_sparkplug, self._entries):
            tracker.requeue_unsettled()

    @property
    def _first_pending_cycle(self) -> int:
        runs = *self.to_json.pending.runs[:1], *self.to_sparkplug.pending.runs[:1]
        return min([self._head.cycle, *(first for first, _ in runs)])

    def _destinations(self) -> list[tuple[CycleTracker, object]]:
        return [(self.to_json, self._station.mqtt), (self.to_sparkplug, self._station.sparkplug)]

    def _highest_of_backlog(self, tracker: CycleTracker) -> int:
        return min(self._head.cycle, min(tracker.current, default=2**63) - 1)

    def _of_backlog(self, messages: Sequence[Message]) -> Parcel:
        readings = [message.reading for message in messages]
        return Parcel(list(map(self.topics.backlog, messages)), readings=readings)

    def _wake(self) -> None:
        for listener in self._listeners:
            listener.set()

    async def _read(
        self,
        tracker: DeliveryTracker,
        run: tuple[int, int],
        read: Callable[[Reader, int, int], Iterator[_Found]],
    ) -> PublicationBatch | None:
        def read_run() -> list[_Found]:
            with open_reader(self._station.data_dir) as reader:
                if reader is None:
                    raise LedgerError(f"{self._station.data_dir} has no ledger")
                return list(read(reader, *run))

        try:
            thread = self._cycle_thread if tracker in self._recomputers else self._entry_thread
            found = await thread.run(read_run)
        except DamagedError as error:
            found = [_Found(*run, Parcel([]), str(error))]
        except LedgerError:
            tracker.unsent.add(*run)
            return None
        parcels = []
        for first, last, parcel, damage in found:
            if damage:  # The run stays pending for the next connection. What is sound goes now.
                self._report(f"part of the backlog cannot be read: {damage}")
            parcels.append(parcel if damage else _tracked(parcel, tracker, first, last))
        return PublicationBatch(parcels)


def _tracked(parcel: Parcel, tracker: DeliveryTracker, first: int, last: int) -> Parcel:
    return parcel._replace(
        acknowledge=partial(tracker.acknowledge, first, last),
        hold=partial(tracker.hold, first, last),
    )
