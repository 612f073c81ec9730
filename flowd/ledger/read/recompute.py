"""Makes states and readings again from the stored inputs, as they were or under other settings."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from flowd.engine import (
    EngineState,
    FlowComputer,
    Readings,
    SignalRemapper,
    Snapshot,
    Step,
    acknowledged_as_in,
    blank_memory,
)
from flowd.errors import InputError
from flowd.ledger.format.database import LedgerError
from flowd.ledger.format.rows import Message, digest_of_texts, results_digests
from flowd.ledger.format.segments import BrokenChainError, Cycles, Origin, Segment, StoredCycle
from flowd.ledger.read.reader import Reader
from flowd.station import Station, restore_station

_READINGS_PER_STEP = 10_000
_MOST_COMPUTERS = 2  # A large station's takes megabytes.


class UnloadableError(LedgerError):
    """This flowd refuses a configuration that the ledger holds."""


def stored_station(reader: Reader, config: str, path: Path | None = None) -> Station:
    """Raises LedgerError."""
    try:
        return restore_station(path or Path(f"configuration {config}"), reader.texts(config))
    except InputError as error:
        raise UnloadableError(
            f"{reader.path}: this flowd cannot load {error}; upgrade flowd"
        ) from None


class Configurations:
    """A ledger's stations by their hashes. Each is loaded once, since a large one takes seconds."""

    def __init__(
        self, reader: Reader, *known: Station, loaded: dict[str, Station] | None = None
    ) -> None:
        """The ledger need not hold the `known` ones yet. `loaded` keeps all for another time."""
        self.reader = reader
        self._loaded = {} if loaded is None else loaded
        self._loaded |= {each.config: each for each in known}

    def __getitem__(self, config: str) -> Station:
        if config not in self._loaded:
            self._loaded[config] = stored_station(self.reader, config)
        return self._loaded[config]

    def __contains__(self, config: str) -> bool:
        """Whether it is loaded."""
        return config in self._loaded

    def add(self, station: Station) -> None:
        """Take one that the ledger need not hold."""
        self._loaded[station.config] = station

    def texts(self, config: str) -> Mapping[str, str]:
        """The files of a configuration, without loading it."""
        return self._loaded[config].texts if config in self else self.reader.texts(config)


class RecomputedCycle(NamedTuple):
    stored: StoredCycle
    readings: Readings
    row: int
    digest: bytes

    def as_published(self, origin: Origin) -> tuple[list[Message], bool]:
        """Its readings as they were published and True, or else flagged and False."""
        messages = [Message.of(each) for each in self.readings.at(self.row, origin.version)]
        is_old = origin.format < 3
        digest = digest_of_texts(each.json for each in messages) if is_old else self.digest
        if digest == self.stored.results:
            return messages, True
        readings = self.readings.at(self.row)
        return [Message.of(replace(r, flags=[*r.flags, "recomputed"])) for r in readings], False


class _Setup(NamedTuple):
    """What computes the cycles that were recorded under one configuration."""

    recorded: Station
    computer: FlowComputer
    remapper: SignalRemapper | None

    def inputs(self, recorded: Snapshot) -> Snapshot:
        return self.remapper(recorded) if self.remapper else recorded


class _Place(NamedTuple):
    segment: int
    cycle: StoredCycle
    state: EngineState


class Recomputer:
    """Runs the engine over stored cycles. It keeps its place, so reading on costs nothing twice."""

    def __init__(self, settings: str | None = None, meters: Collection[str] | None = None) -> None:
        """By default it computes all meters, each under the configuration of its time."""
        self._settings = settings
        self._meters = meters
        self._setups: dict[str, _Setup | None] = {}
        self._place: _Place | None = None
        self._reached: tuple[Station, EngineState] | None = None

    def run(
        self, configs: Configurations, cycles: Sequence[StoredCycle], state: EngineState
    ) -> Iterator[tuple[list[RecomputedCycle], EngineState]]:
        """Cycles of one segment, some at a time, each time with the state after them."""
        done = 0
        for step in self.steps(configs, cycles[0].config, Cycles.of(cycles), state):
            block = [
                RecomputedCycle(cycles[done + row], step.readings, row, digest)
                for row, digest in enumerate(results_digests(step.readings))
            ]
            done += len(block)
            yield block, step.state

    def steps(
        self, configs: Configurations, config: str, cycles: Cycles, state: EngineState
    ) -> Iterator[Step]:
        """The same as the engine gives it, for cycles that were recorded under this `config`."""
        if (setup := self._setup(configs, config)) is None:
            return
        station, inputs, start = setup.computer.station, setup.inputs(cycles.inputs()), 0
        state = state if state.fits(station) else state.adapted_to(station)
        for durable, alike in groupby(cycles.durable):
            rows = inputs.rows(start, start := start + len(list(alike)))
            for block in rows.in_blocks(1 + _READINGS_PER_STEP // len(station.meters)):
                yield (step := setup.computer.step(block, state, durable=durable))
                state = step.state

    def readings(self, configs: Configurations, segment: Segment) -> Readings | None:
        """A segment's readings alone, which is far quicker. None if it has none of the meters.

        Under other settings the stored states do not apply, so a segment goes on from the last.
        """
        last, self._reached = self._reached, None
        if (setup := self._setup(configs, segment.origin.config)) is None:
            return None
        station = setup.computer.station
        # A number is left out where flowd went on from a copy. Its counters then began afresh.
        if self._settings and last and last[1].cycle + 1 == segment.first:
            state = _rewired(last[1], last[0], setup.recorded, station)
            if any(analysis.leapt for analysis in state.analyses.values()):
                then = segment.state_before().analyses
                state = replace(state, analyses=acknowledged_as_in(state.analyses, then))
        else:
            state = segment.state_before().adapted_to(station)
        readings, state = setup.computer.engine.step(setup.inputs(segment.inputs()), state)
        self._reached = setup.recorded, state
        return readings

    def last_state(self, configs: Configurations, segment: Segment) -> tuple[EngineState, bool]:
        """The state after a segment, and whether its last readings come out as they did."""
        state, last = segment.state_before(), []
        for done, after in self.run(configs, list(segment.cycles()), state):
            last, state = done[-1:], after
        return state, all(cycle.as_published(segment.origin)[1] for cycle in last)

    def messages(self, configs: Configurations, first: int, last: int) -> Iterator[Message | str]:
        """The readings of these cycles. In place of any that cannot be made comes the reason."""
        for start in configs.reader.segment_starts(first, last):
            try:
                yield from self._messages_of_segment(configs, start, first, last)
            except (BrokenChainError, UnloadableError) as error:
                yield str(error)

    def _messages_of_segment(
        self, configs: Configurations, start: int, first: int, last: int
    ) -> Iterator[Message]:
        place, after, state = self._place, None, None
        if place and place.segment == start and place.cycle.id < first:
            _, after, state = place
        if (segment := configs.reader.segment(start, last, after)) is None:
            return
        cycles: list[StoredCycle] = []
        try:
            cycles.extend(segment.cycles())
        finally:  # The cycles before a damaged one are still given.
            if cycles and cycles[0].texts is not None:
                texts = (text for each in cycles if each.id >= first for text in each.texts or ())
                yield from map(Message.parsed, texts)
            elif cycles:
                for done, reached in self.run(configs, cycles, state or segment.state_before()):
                    self._place = _Place(start, done[-1].stored, reached)
                    for cycle in (each for each in done if each.stored.id >= first):
                        yield from cycle.as_published(segment.origin)[0]

    def _setup(self, configs: Configurations, config: str) -> _Setup | None:
        if config not in self._setups:
            if len(self._setups) >= _MOST_COMPUTERS:
                del self._setups[next(iter(self._setups))]
            self._setups[config] = self._new_setup(configs[config], configs)
        return self._setups[config]

    def _new_setup(self, recorded: Station, configs: Configurations) -> _Setup | None:
        station = configs[self._settings] if self._settings else recorded
        if self._meters is not None:
            if not (present := [name for name in self._meters if name in station.meters]):
                return None
            station = station.with_only(*present)
        remapper = None if station is recorded else SignalRemapper(recorded, station, rescale=True)
        max_gap = station.settings.max_gap or recorded.max_gap()
        return _Setup(recorded, FlowComputer(station, max_gap), remapper)


def _rewired(state: EngineState, before: Station, after: Station, station: Station) -> EngineState:
    """A signal that was moved to another register starts afresh, as it did at the time."""
    if before is after:
        return state
    memory = state.signals.copy()
    for tag, column in station.columns.items():
        if _source(before, tag) != _source(after, tag):
            memory[column] = blank_memory(1)[0]
    return replace(state, signals=memory)


def _source(station: Station, tag: str) -> object:
    if (signal := station.registers.get(tag)) is None:
        return None
    device = station.devices[signal.device]
    return device.url, device.unit, signal.table, signal.address, signal.type
