"""Makes states and readings again from the stored inputs."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from flowd.engine import (
    EngineState,
    FlowComputer,
    Readings,
    Step,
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


class _Place(NamedTuple):
    segment: int
    cycle: StoredCycle
    state: EngineState


class Recomputer:
    """Runs the engine over stored cycles. It keeps its place, so reading on costs nothing twice."""

    def __init__(self, meters: Collection[str] | None = None) -> None:
        """By default it computes all meters. Each is under the configuration of its time."""
        self._meters = meters
        self._computers: dict[str, FlowComputer | None] = {}
        self._place: _Place | None = None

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
        if (computer := self._computer(configs, config)) is None:
            return
        station, inputs, start = computer.station, cycles.inputs(), 0
        state = state if state.fits(station) else state.adapted_to(station)
        for durable, alike in groupby(cycles.durable):
            rows = inputs.rows(start, start := start + len(list(alike)))
            for block in rows.in_blocks(1 + _READINGS_PER_STEP // len(station.meters)):
                yield (step := computer.step(block, state, durable=durable))
                state = step.state

    def readings(self, configs: Configurations, segment: Segment) -> Readings | None:
        """A segment's readings alone, which is far quicker. None if it has none of the meters."""
        if (computer := self._computer(configs, segment.origin.config)) is None:
            return None
        state = segment.state_before().adapted_to(computer.station)
        return computer.engine.step(segment.inputs(), state)[0]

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

    def _computer(self, configs: Configurations, config: str) -> FlowComputer | None:
        if config not in self._computers:
            if len(self._computers) >= _MOST_COMPUTERS:
                del self._computers[next(iter(self._computers))]
            self._computers[config] = self._new_computer(configs[config])
        return self._computers[config]

    def _new_computer(self, station: Station) -> FlowComputer | None:
        if self._meters is None:
            return FlowComputer(station)
        present = [name for name in self._meters if name in station.meters]
        return FlowComputer(station.with_only(*present)) if present else None
