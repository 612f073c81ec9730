"""The audit: are the rows as they were written, and do they follow from the inputs?"""

import json
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import groupby
from pathlib import Path

from flowd.engine.computer import FlowComputer
from flowd.engine.readings import Payload
from flowd.engine.snapshot import Snapshot, format_time
from flowd.engine.state import EngineState
from flowd.ledger.format1 import plain_fields, unpack_state
from flowd.ledger.reader import LAST, Reader, Window
from flowd.ledger.rows import CycleRow, EntryRow
from flowd.station.loader import restore_station

# On the machine and version that made them, numbers come out the same bit for bit. This leaves
# room for another's mathematical library. An edit of any size breaks a hash instead.
TOLERANCE = 1e-5
_MOST_PROBLEMS = 20


@dataclass
class Verdict:
    cycles: int = 0
    readings: int = 0
    entries: int = 0
    entries_recomputed: int = 0
    largest_difference: float = 0.0
    start: str | None = None
    end: str | None = None
    last_hash: str = ""
    problems: list[str] = field(default_factory=list)


def verify(
    reader: Reader, window: Window, progress: Callable[[float], None] = lambda done: None
) -> Verdict:
    """Check the whole journal, and recompute every segment of cycles that touches the window."""
    audit = _Audit(reader)
    audit.report(*(f"SQLite finds a fault: {fault}" for fault in reader.structural_faults()))
    for config in reader.configs():
        reader.texts(config)
    audit.check_journal()
    audit.check_cycles(window, progress)
    return audit.verdict


class _Audit:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._head, self._last_state = reader.head()
        self._entries: dict[int, list[EntryRow]] = defaultdict(list)
        self._journal_cut_at = 0  # The last cycle whose entries the size limit may have deleted.
        self._computer = cache(self._build_computer)
        self.verdict = Verdict(last_hash=self._head.entry_hash)

    def report(self, *problems: str) -> None:
        self.verdict.problems = [*self.verdict.problems, *problems][:_MOST_PROBLEMS]

    def check_journal(self) -> None:
        head = self._head
        expected, before = head.first_entry, head.hash_before_first_entry
        for entry in self._reader.entries(-LAST):
            if entry.id != expected:
                self.report(f"journal: entry {expected} is missing or out of place")
            elif entry.hash != entry.hash_after(before):
                self.report(f"journal: entry {entry.id} of {entry.time} does not match its hash")
            elif entry.cycle >= head.first_cycle:
                self._entries[entry.cycle].append(entry)
            if entry.id == head.first_entry > 1:
                self._journal_cut_at = entry.cycle
            expected, before = entry.id + 1, entry.hash
            self.verdict.entries += 1
        if (expected - 1, before) != (head.entry, head.entry_hash):
            self.report(f"journal: it does not end as it did, with entry {head.entry}")

    def check_cycles(self, window: Window, progress: Callable[[float], None]) -> None:
        head, starts = self._head, self._reader.checkpoints()
        stored = self._reader.cycles_in(Window(-LAST, LAST))
        if (stored or (0, 0)) != (head.first_cycle, head.cycle):
            self.report(f"cycles: {head.first_cycle} to {head.cycle} are not all there")
        if stored and starts[:1] != [stored[0]]:
            self.report(f"cycles: the checkpoint of cycle {stored[0]} is missing")
        if not starts or (wanted := self._reader.cycles_in(window)) is None:
            return

        first, last = (bisect_right(starts, cycle) - 1 for cycle in wanted)
        segments, state = range(max(first, 0), last + 1), None
        for done, index in enumerate(segments):
            progress(done / len(segments))
            following = starts[index + 1] if index + 1 < len(starts) else None
            state = self._check_segment(starts[index], following, state)

    def _check_segment(
        self, start: int, following: int | None, before: EngineState | None
    ) -> EngineState | None:
        """Returns the state that it ends in, unless its rows have been altered."""
        cycles = list(self._reader.cycles(start, following - 1 if following else LAST))
        digest, packed = self._reader.checkpoint(start)
        end = (
            self._reader.checkpoint(following)[0] if following else bytes.fromhex(self._head.digest)
        )
        if not self._chain_holds(cycles, digest, packed, end):
            return None
        checkpoint = unpack_state(packed)
        if before and before.cycle == checkpoint.cycle:  # Or the ledger was down in between.
            station = self._computer(cycles[0].config).station
            self._compare_states(before.adapted_to(station), checkpoint)
        state = self._recompute(cycles, checkpoint)
        if following is None:
            self._compare_states(state, self._last_state)
        return state

    def _chain_holds(
        self, cycles: list[CycleRow], digest: bytes, checkpoint: bytes, last_digest: bytes
    ) -> bool:
        for cycle in cycles:
            digest, checkpoint = cycle.digest_after(digest, checkpoint), b""
            vouched = {entry.payload()["cycle_digest"] for entry in self._entries[cycle.id]}
            if {cycle.digest.hex(), *vouched} != {digest.hex()}:
                self.report(f"cycle {cycle.id}: does not match its hash, or one before it is gone")
                return False
        if digest != last_digest or not cycles:
            self.report(
                f"cycles: some are missing after {cycles[-1].id if cycles else 'the start'}"
            )
            return False
        return True

    def _build_computer(self, config: str) -> FlowComputer:
        station = restore_station(Path(f"configuration {config}"), self._reader.texts(config))
        return FlowComputer(station)

    def _recompute(self, cycles: list[CycleRow], state: EngineState) -> EngineState:
        for (config, durable), group in groupby(cycles, lambda row: (row.config, row.durable)):
            block = list(group)
            snapshot = Snapshot.join([cycle.snapshot() for cycle in block])
            computer = self._computer(config)
            readings, entries, state = computer.step(snapshot, state, durable=bool(durable))
            for row, cycle in enumerate(block):
                place = f"cycle {cycle.id} at {format_time(cycle.time)}"
                published = [json.loads(message.json) for message in cycle.messages()]
                derived = [entry.payload() for entry in self._entries[cycle.id] if entry.derived]
                self._compare(f"{place}: readings", published, readings.row(row))
                if cycle.id > self._journal_cut_at:
                    self._compare(f"{place}: records and events", derived, entries[row])
                self.verdict.readings += len(published)
                self.verdict.entries_recomputed += len(derived)
        self.verdict.cycles += len(cycles)
        self.verdict.start = self.verdict.start or format_time(cycles[0].time)
        self.verdict.end = format_time(cycles[-1].time)
        return state

    def _compare_states(self, recomputed: EngineState, stored: EngineState) -> None:
        self._compare(
            f"the state after cycle {stored.cycle}",
            _as_payload(stored),
            _as_payload(replace(recomputed, epoch=stored.epoch)),
        )

    def _compare(self, place: str, stored: object, recomputed: object) -> None:
        if stored != recomputed:
            for difference in self._differences(place, stored, recomputed):
                self.report(difference)
                return

    def _differences(self, place: str, stored: object, recomputed: object) -> Iterator[str]:
        """A field that only one side has is no difference: versions add fields."""
        if isinstance(stored, dict) and isinstance(recomputed, dict):
            for key in stored:
                if key in recomputed and key not in ("version", "message"):
                    yield from self._differences(f"{place}.{key}", stored[key], recomputed[key])
        elif isinstance(stored, list) and isinstance(recomputed, list):
            if len(stored) != len(recomputed):
                yield f"{place}: {len(stored)} are stored, but {len(recomputed)} follow"
            for index, pair in enumerate(zip(stored, recomputed, strict=False)):
                yield from self._differences(f"{place}[{index}]", *pair)
        elif stored != recomputed:
            difference = math.inf
            if isinstance(stored, float) and isinstance(recomputed, float):
                difference = abs(stored - recomputed) / max(abs(stored), abs(recomputed))
                self.verdict.largest_difference = max(self.verdict.largest_difference, difference)
            if difference > TOLERANCE:
                yield f"{place}: {stored!r} is stored, but {recomputed!r} follows from the inputs"


def _as_payload(state: EngineState) -> Payload:
    """What matters of a state. Compensated sums count whole: their remainders are rounding."""
    amounts = [
        state.meters["totals"],
        state.meters["hour"]["amounts"],
        state.meters["day"]["amounts"],
    ]
    plain: Payload = json.loads(json.dumps(plain_fields(state)))
    return plain | {
        "seq": state.meters["seq"].tolist(),
        "amounts": [
            each[part].sum(axis=-1).tolist()
            for each in amounts
            for part in ("measured", "substituted")
        ],
        "last_good": [repr(value) for value in state.signals["last_good"].tolist()],
    }
