"""Gets each cycle into the ledger before it is published, and carries on when that fails."""

import asyncio
import math
import secrets
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import structlog

from flowd.daemon.clock import resume_clock, wall_time
from flowd.engine import EngineState, Payload, alarm_event, apply_action, event, reconfigured
from flowd.errors import InputError
from flowd.ledger import (
    Cycle,
    DamagedError,
    InUseError,
    LedgerError,
    Store,
    envelope,
    records_in,
    resume,
)
from flowd.publish.outbox import Outbox, PendingDeliveries
from flowd.station import Station
from flowd.threads import WorkerThread

_log = structlog.get_logger()
_RETRY_AFTER = 2.0
_LONGEST_WRITE = 5.0
_CYCLES_PER_COMMIT = 100
_MOST_WAITING_READINGS = 15_000  # About 64 MB, with the state of each.
_MOST_WAITING_ENTRIES = 10_000
_MOST_LOGGED_EVENTS = 100  # Of one cycle.
_TROUBLING = (
    "analysis_rejected",
    "backlog_damaged",
    "clock_step",
    "config_rejected",
    "ledger_behind",
    "limit_reached",
    "record_withheld",
    "state_recomputed",
    "totals_restarted",
)

_Texts = Mapping[str, str] | None


class LedgerWriter:
    """While the ledger fails, cycles are published at once under a new epoch, since after a crash
    the ledger would hand out their numbers again. They also wait here, to be written when it works.
    """

    def __init__(self, station: Station, *, new_epoch: bool = False) -> None:
        """Opens the ledger. Raises InputError if it is another daemon's or another station's."""
        self._station = station
        self._store = store = Store(station, _new_epoch())
        self._thread = WorkerThread("ledger")
        self._cycles: deque[Cycle] = deque()
        self._entries: deque[Payload] = deque(maxlen=_MOST_WAITING_ENTRIES)
        self._appending: deque[tuple[Sequence[Payload], _Texts, asyncio.Future[range]]] = deque()
        self._actions: list[Payload] = []
        self._work, self._idle = asyncio.Event(), asyncio.Event()
        self._writing_since: float | None = None
        self._reported_damage = self._overflowing = self._stopping = False
        self._published: tuple[int, dict[str, int]] = 0, {}
        self.problem: str | None = None

        failure = None
        try:
            store.load(new_epoch=new_epoch)
        except (InUseError, InputError) as error:
            store.close()
            if isinstance(error, InputError):
                raise
            raise InputError(f"{station.path}: station.data_dir: {error}") from None
        except LedgerError as error:
            failure = error
        self.clock = resume_clock(store.head, store.state)
        self.outbox = Outbox(station, store.head, self._report_damage, self._wake)
        self._resume(lost=failure is not None and math.isnan(store.state.elapsed))
        if failure:
            self._fail(str(failure))

    def _resume(self, *, lost: bool) -> None:
        store, now = self._store, wall_time()
        mark = replace(store.mark, restored={"cause": "behind"}) if lost else store.mark
        resumed = resume(store.state, store.head, mark, store.last_station, self.clock.boot, now)
        self.epoch = _new_epoch() if resumed.needs_new_epoch else store.state.epoch
        self._opening_entries = resumed.events
        if not store.recomputed_exactly:
            message = (
                "flowd was not stopped cleanly, and another build has computed its last cycles "
                "again; totals may differ a little from those last published"
            )
            self._opening_entries.append(event(now, "state_recomputed", message))
        self._state, self._laid_out_for = resumed.state, store.last_station
        self._is_resuming = True

    @property
    def state(self) -> EngineState:
        """After the latest cycle."""
        return self._state

    @property
    def station(self) -> Station:
        """That of the latest cycle."""
        return self._station

    @property
    def last_stored_cycle(self) -> int:
        return self._store.head.cycle

    @property
    def durable(self) -> bool:
        return self.problem is None

    def state_for(self, station: Station) -> EngineState:
        """What the next cycle goes on from. The entries of any change are stored with it."""
        if self._is_resuming or station is not self._laid_out_for:
            self._state, entries = reconfigured(self._state, self._laid_out_for, station)
            self._laid_out_for, self._is_resuming = station, False
            self._opening_entries += entries
            if any(entry["type"] == "totals_restarted" for entry in entries):
                self.epoch = _new_epoch()  # Within an epoch, a total never falls.
        if self._state.epoch != self.epoch:
            self._state = replace(self._state, epoch=self.epoch)
        return self._state

    def act(self, station: Station, action: Payload) -> list[Payload]:
        """Apply an operator's action before the next cycle, with which it is stored."""
        self._state, events = apply_action(self.state_for(station), station, action)
        self._actions.append(action)
        self._opening_entries += events
        if action["action"] == "preset":
            self.epoch = _new_epoch()  # Within an epoch, a total only adds gas.
        return events

    def put(self, cycle: Cycle) -> None:
        """Take a cycle. It never waits."""
        if self._opening_entries or self._actions:
            cycle = replace(cycle, opening_entries=self._opening_entries, actions=self._actions)
            self._opening_entries, self._actions = [], []
        self._station, self._state = cycle.station, cycle.after
        self._cycles.append(cycle)
        self.outbox.add_pending(cycle.after.cycle, cycle.station, cycle.selection)
        self._announce(cycle.all_entries)
        if not cycle.durable:
            self._published = cycle.after.cycle, self._published[1] | records_in(cycle)
            self.outbox.offer(cycle.after.cycle, cycle.messages, cycle.selection)
        while len(self._cycles) > max(2, _MOST_WAITING_READINGS // len(cycle.messages)):
            self._drop_oldest_cycle()
        if self._writing_since and time.monotonic() - self._writing_since > _LONGEST_WRITE:
            self._fail(f"{cycle.station.data_dir} does not answer; check its disk")
        self._wake()

    def note(self, entry: Payload) -> None:
        """Take an event that no cycle's inputs explain."""
        self._entries.append(entry)
        self._announce([entry])
        self._wake()

    async def append(self, entries: Sequence[Payload], texts: _Texts = None) -> range:
        """Journal all of these and return their ids, or journal none and raise InputError."""
        self.require_durable()
        stored: asyncio.Future[range] = asyncio.get_running_loop().create_future()
        self._appending.append((entries, texts, stored))
        self._wake()
        return await stored

    def require_durable(self) -> None:
        if self.problem:
            raise InputError(f"nothing is changed while the ledger fails: {self.problem}")

    def stop(self) -> None:
        """No more cycles come. So the state is stored, and the next start need not recompute it."""
        self._stopping = True

    async def flush(self, patience: float) -> None:
        """Write all that waits, and the outbox's state. Returns when that has worked or failed."""
        self._wake()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._idle.wait(), patience)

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
        self._writing_since, is_last = time.monotonic(), self._stopping and not self._cycles
        appended, texts, stored = self._appending.popleft() if self._appending else ((), None, None)
        work = cycles, [*entries, *appended], self.outbox.pending(), is_last, texts
        try:
            last_id = await self._thread.run(self._commit, *work)
        except LedgerError as error:
            if stored and not stored.done():
                stored.set_exception(InputError(f"nothing was changed: {error}"))
            self._cycles.extendleft(reversed(cycles))
            self._entries.extendleft(reversed(entries))
            self._writing_since = None
            self._fail(str(error))
            return False
        self._writing_since = None
        self.outbox.committed(self._store.head)
        if stored and not stored.done():
            stored.set_result(range(last_id + 1 - len(appended), last_id + 1))
        for cycle in cycles:
            self.outbox.offer(cycle.after.cycle, cycle.messages, cycle.selection)
        if cycles and self.problem and len(self._cycles) <= 1:
            self.problem, self._overflowing = None, False
            self.note(self._alarm("clear"))
        return True

    def close(self) -> None:
        if self._cycles:
            _log.error("cycles could not be written to the ledger", count=len(self._cycles))
        if self._writing_since is None:
            self._store.close()

    def _wake(self) -> None:
        self._idle.clear()
        self._work.set()

    async def _check_the_file(self) -> None:
        try:
            await WorkerThread("ledger check").run(self._store.check)
        except LedgerError as error:
            if isinstance(error, DamagedError):  # The next write shows any other trouble.
                self._fail(str(error))

    def _drop_oldest_cycle(self) -> None:
        """Its totals live on in the next cycle, and its records and events are kept."""
        self._entries += self._cycles.popleft().all_entries
        if not self._overflowing:
            self._overflowing = True
            message = "too many cycles wait for the ledger, and the oldest are dropped"
            self.note(event(wall_time(), "limit_reached", message, limit="memory"))

    def _commit(
        self,
        cycles: list[Cycle],
        entries: Iterable[Payload],
        pending: PendingDeliveries,
        is_last: bool,
        texts: _Texts,
    ) -> int:
        """Runs in the ledger's thread. Returns the id of the last of `entries`."""
        if not self.durable:
            self._store.mark_published(*self._published)
        running_in = self.clock.boot if cycles else self._store.mark.running_in
        if is_last and running_in == self.clock.boot:
            running_in = ""
        with self._store.transaction(running_in) as transaction:
            if transaction.head.identity != self._store.head.identity:
                pending = pending._replace(first_pending_entry=transaction.head.first_pending_entry)
            transaction.head = replace(transaction.head, **pending._asdict())
            if cycles:  # Only with a cycle: the clock belongs to the state's `elapsed`.
                boot, origin, _ = self.clock
                transaction.head = replace(transaction.head, boot=boot, origin=origin)
            if texts:
                transaction.add_config(texts)
            transaction.add_entries(entries)
            last_id = transaction.head.entry
            for cycle in cycles:
                transaction.add_cycle(cycle)
            transaction.keeps_state |= is_last and transaction.head.cycle > 0
        return last_id

    def _fail(self, problem: str) -> None:
        was_durable, self.problem = self.durable, problem
        if was_durable:
            self.epoch = _new_epoch()
            message = f"{problem}. Metering goes on, but is not durable"
            self.note(self._alarm("set") | {"message": message})

    def _alarm(self, state: str) -> Payload:
        return alarm_event(wall_time(), ("part", "ledger", "not_durable"), state)

    def _report_damage(self, problem: str) -> None:
        if not self._reported_damage:
            self._reported_damage = True
            self.note(event(wall_time(), "backlog_damaged", problem))

    def _announce(self, entries: Sequence[Payload]) -> None:
        events = [entry for entry in entries if entry["type"] != "record"]
        for entry in events[:_MOST_LOGGED_EVENTS]:
            troubling = entry.get("state") == "set" or entry["type"] in _TROUBLING
            (_log.warning if troubling else _log.info)(entry["message"], type=entry["type"])
        if (more := len(events) - _MOST_LOGGED_EVENTS) > 0:
            _log.warning("more events came in this cycle; `flowd events` lists all", count=more)
        for entry in () if self.durable else entries:
            self.outbox.offer_unwritten(envelope(self._station.name, self.epoch, entry))


def _new_epoch() -> str:
    return secrets.token_hex(4)
