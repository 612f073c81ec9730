"""The audit: are the rows as they were written, and do they follow from the inputs?

Cycles of the present revision of the measurement must come out again. For those of another, the
chains are checked, and the audit says what today's methods would make of their totals.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from flowd.engine import BUILD, REVISION, EngineState, RecordBuilder, apply_action, reconfigured
from flowd.ledger.audit.comparing import Comparer, state_figures
from flowd.ledger.format.rows import LOG_IMPORTED
from flowd.ledger.format.segments import BrokenChainError, Segment, StoredCycle
from flowd.ledger.read.reader import LAST, Reader, Window
from flowd.ledger.read.recompute import Configurations, RecomputedCycle, Recomputer, UnloadableError
from flowd.model import Payload, encode, format_time
from flowd.station import Station

_MOST_PROBLEMS = 20


@dataclass
class OtherRevision:
    revision: int
    version: str
    """Of the flowd that wrote these cycles."""
    start: str
    end: str = ""
    cycles: int = 0
    meters: Payload = field(default_factory=dict)
    """By meter and total: the gas of these cycles as `stored` and `recomputed`, and its `unit`."""


@dataclass
class Verdict:
    cycles: int = 0
    readings: int = 0
    inexact_cycles: int = 0
    """The cycles of another build whose readings differ, though their records and totals agree."""
    entries: int = 0
    entries_recomputed: int = 0
    largest_difference: float = 0.0
    start: str | None = None
    end: str | None = None
    last_hash: str = ""
    other_revisions: list[OtherRevision] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def verify(
    reader: Reader, window: Window, progress: Callable[[float], None] = lambda done: None
) -> Verdict:
    """Check the whole journal, and recompute every segment of cycles that touches the window."""
    faults = [f"SQLite finds a fault: {fault}" for fault in reader.structural_faults()]
    try:
        audit = _Audit(reader, faults)
    except BrokenChainError as error:  # Among the cycles after the stored head.
        return Verdict(problems=[*faults, str(error)])
    for config in reader.configs():
        reader.texts(config)
    audit.check_journal()
    audit.check_cycles(window, progress)
    return audit.verdict


class _Audit:
    def __init__(self, reader: Reader, problems: list[str]) -> None:
        self._reader = reader
        self._configs = Configurations(reader)
        self._recomputer = Recomputer()
        self._comparer = Comparer()
        with reader.instant():
            self._head, self._last_state = reader.head(), reader.state_at_stop()
            self._starts, self._stored = (
                reader.segment_starts(),
                reader.cycles_in(Window(-LAST, LAST)),
            )
        self._entry_ids: dict[int, tuple[int, int]] = {}  # By cycle: its first and its last.
        self._journal_cut_at = 0  # The last cycle whose entries the size limit may have deleted.
        self.verdict = Verdict(last_hash=self._head.entry_hash, problems=problems)

    def report(self, *problems: str) -> None:
        self.verdict.problems = [*self.verdict.problems, *problems][:_MOST_PROBLEMS]

    def check_journal(self) -> None:
        head = self._head
        expected, before = head.first_entry, head.hash_before_first_entry
        for entry in self._reader.entries(-LAST):
            if entry.id > head.entry and self._reader.head().entry >= entry.id:
                break  # The daemon has added it meanwhile.
            if entry.id != expected:
                self.report(f"journal: entry {expected} is missing or out of place")
            elif entry.hash != entry.hash_after(before):
                self.report(f"journal: entry {entry.id} of {entry.time} does not match its hash")
            elif entry.cycle >= head.first_cycle:
                first, _ = self._entry_ids.get(entry.cycle, (entry.id, 0))
                self._entry_ids[entry.cycle] = first, entry.id
            if entry.id == head.first_entry > 1:
                self._journal_cut_at = entry.cycle
            expected, before = entry.id + 1, entry.hash
            self.verdict.entries += 1
        if (expected - 1, before) != (head.entry, head.entry_hash):
            self.report(f"journal: it does not end as it did, with entry {head.entry}")

    def check_cycles(self, window: Window, progress: Callable[[float], None]) -> None:
        head, stored = self._head, self._stored
        if head.cycle and head.first_cycle not in self._starts:
            self.report(f"cycles: the checkpoint of cycle {head.first_cycle} is missing")
        if (stored or (0, 0)) != (head.first_cycle, head.cycle):
            self.report(f"cycles: {head.first_cycle} to {head.cycle} are not all there")
        if (wanted := self._reader.cycles_in(window)) is None:
            return
        starts = self._reader.segment_starts(wanted[0], min(wanted[1], head.cycle))
        for done, start in enumerate(starts):
            progress(done / len(starts))
            try:
                self._check_segment(start)
            except BrokenChainError as error:
                if str(error) not in self.verdict.problems:
                    self.report(str(error))
        self.verdict.largest_difference = self._comparer.largest_difference

    def _check_segment(self, start: int) -> None:
        head, reader = self._head, self._reader
        with reader.instant():
            segment, next_start = reader.segment(start, head.cycle), reader.next_segment(start)
            is_last = next_start is None or next_start > head.cycle
            following = (
                None if next_start is None or is_last else reader.segment(next_start, next_start)
            )
        if segment is None:  # The daemon has deleted it meanwhile.
            return
        cycles = list(segment.cycles())
        if cycles[-1].digest != (
            following.digest_before if following else bytes.fromhex(head.digest)
        ):
            self.report(f"cycles: some are missing after {cycles[-1].id}")
            return
        for cycle in cycles:
            if any(e["cycle_digest"] != cycle.digest.hex() for e, _ in self._entries_of(cycle)):
                raise BrokenChainError(cycle.id)
        self.verdict.cycles += len(cycles)
        self.verdict.start = self.verdict.start or format_time(cycles[0].time)
        self.verdict.end = format_time(cycles[-1].time)

        stored = following.state_before() if following else self._last_state
        if stored and stored.cycle != cycles[-1].id:  # Cycles were lost in between.
            stored = None
        if segment.origin.revision != REVISION:
            self._assess_other_revision(segment, cycles, stored, following)
            return
        state = self._recompute(segment, cycles)
        if any(entry["type"] == LOG_IMPORTED for entry, _ in self._entries_of(cycles[-1])):
            station = self._station(segment)
            state, _ = RecordBuilder(station).close_early(state, station.meters)
        if stored and (following is None or following.origin.revision == REVISION):
            state = replace(self._carried_into(following, segment, state), epoch=stored.epoch)
            place = f"the state after cycle {stored.cycle}"
            self._compare(place, state_figures(stored), state_figures(state))

    def _recompute(self, segment: Segment, cycles: list[StoredCycle]) -> EngineState:
        state = segment.state_before()
        for done, after in self._recomputer.run(self._configs, cycles, state):
            state = after
            for cycle in done:
                messages, exact = cycle.as_published(segment.origin.version)
                self._check_cycle(segment, cycle, exact)
                self.verdict.readings += len(messages)
        return state

    def _check_cycle(self, segment: Segment, cycle: RecomputedCycle, exact: bool) -> None:
        stored = cycle.stored
        place = f"cycle {stored.id} at {format_time(stored.time)}"
        if not exact and segment.origin.build == BUILD:
            self.report(f"{place}: the readings that were published do not follow from the inputs")
        derived = [entry for entry, is_derived in self._entries_of(stored) if is_derived]
        if stored.id > self._journal_cut_at:
            recomputed = list(map(encode.entry, cycle.entries))
            self._compare(f"{place}: records and events", derived, recomputed)
        self.verdict.inexact_cycles += not exact
        self.verdict.entries_recomputed += len(derived)

    def _assess_other_revision(
        self,
        segment: Segment,
        cycles: list[StoredCycle],
        stored: EngineState | None,
        following: Segment | None,
    ) -> None:
        origin, others = segment.origin, self.verdict.other_revisions
        if not others or (others[-1].revision, others[-1].version) != (
            origin.revision,
            origin.version,
        ):
            others.append(
                OtherRevision(origin.revision, origin.version, format_time(cycles[0].time))
            )
        others[-1].cycles += len(cycles)
        others[-1].end = format_time(cycles[-1].time)
        try:
            station = self._station(segment)
            if stored is None or (
                following and self._station(following).settings.base != station.settings.base
            ):
                return
        except UnloadableError:
            return
        before = segment.state_before()
        *_, (_, recomputed) = self._recomputer.run(self._configs, cycles, before)
        for name, meter in station.meters.items():
            start, then, now = (
                _gas_so_far(s, (name, meter.kind.name)) for s in (before, stored, recomputed)
            )
            for index, output in enumerate(station.outputs(meter.kind)):
                blank = {"stored": 0.0, "recomputed": 0.0, "unit": output.total_unit}
                sums = others[-1].meters.setdefault(name, {}).setdefault(output.total_name, blank)
                if sums["unit"] == output.total_unit:
                    sums["stored"] += float(then[index] - start[index]) * output.total_per_si
                    sums["recomputed"] += float(now[index] - start[index]) * output.total_per_si

    def _carried_into(
        self, following: Segment | None, segment: Segment, state: EngineState
    ) -> EngineState:
        if following is None:
            return state
        station = self._station(following)
        state, _ = reconfigured(state, self._station(segment), station)
        for action in following.actions:
            state, _ = apply_action(state, station, action)
        return state

    def _station(self, segment: Segment) -> Station:
        return self._configs[segment.origin.config]

    def _entries_of(self, cycle: StoredCycle) -> list[tuple[Payload, bool]]:
        if cycle.id not in self._entry_ids:
            return []
        entries = self._reader.checked_entries(*self._entry_ids[cycle.id])
        return [(entry.payload(), bool(entry.derived)) for entry, sound in entries if sound]

    def _compare(self, place: str, stored: object, recomputed: object) -> None:
        if difference := self._comparer.first_difference(place, stored, recomputed):
            self.report(difference)


def _gas_so_far(state: EngineState, key: tuple[str, str]) -> np.ndarray:
    totals = state.meters["totals"][state.meter_keys.index(key)]
    return np.asarray((totals["measured"] + totals["substituted"]).sum(axis=-1))
