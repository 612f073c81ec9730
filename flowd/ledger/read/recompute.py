"""Makes states and readings again from the stored inputs."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from flowd.engine import EngineState, FlowComputer, Payload, Readings, Snapshot, to_json
from flowd.errors import InputError
from flowd.ledger.format.database import LedgerError
from flowd.ledger.format.rows import Message, messages_of, results_digest
from flowd.ledger.format.segments import BrokenChainError, Segment, StoredCycle
from flowd.ledger.read.reader import Reader
from flowd.pace import give_way
from flowd.station import Station, restore_station

_READINGS_PER_STEP = 10_000


class UnloadableError(LedgerError):
    """This flowd refuses a configuration that the ledger holds."""


class RecomputedCycle(NamedTuple):
    stored: StoredCycle
    readings: Readings
    row: int
    entries: list[Payload]


def as_published(
    cycles: Sequence[RecomputedCycle], version: str
) -> Iterator[tuple[list[Message], bool]]:
    """Each one's readings as that `version` published them and True, or else flagged and False.

    The cycles follow each other in one step of `Recomputer.run`.
    """
    if not cycles:
        return
    readings = cycles[0].readings
    for cycle, texts in zip(cycles, readings.texts(cycles[0].row, version), strict=False):
        messages = messages_of(readings, texts)
        if results_digest(messages) == cycle.stored.results:
            yield messages, True
            continue
        payloads = readings.row(cycle.row)
        for payload in payloads:
            payload["flags"].append("recomputed")
        yield [Message(p["meter"], to_json(p)) for p in payloads], False


def stored_station(reader: Reader, config: str, path: Path | None = None) -> Station:
    """Raises LedgerError."""
    try:
        return restore_station(path or Path(f"configuration {config}"), reader.texts(config))
    except InputError as error:
        raise UnloadableError(
            f"{reader.path}: this flowd cannot load {error}; upgrade flowd"
        ) from None


class Recomputer:
    """It keeps its place, so that reading on through a segment costs nothing twice."""

    def __init__(self, loaded: Callable[[], Station | None] = lambda: None) -> None:
        """`loaded` gives a station that need not be loaded again. A large one takes seconds."""
        self._loaded = loaded
        self._reader: Reader
        self._computer = lru_cache(maxsize=2)(self._build_computer)
        self._place: tuple[int, StoredCycle, EngineState] | None = None

    def computer(self, reader: Reader, config: str) -> FlowComputer:
        self._reader = reader
        return self._computer(config)

    def run(
        self, reader: Reader, cycles: Sequence[StoredCycle], state: EngineState
    ) -> Iterator[tuple[list[RecomputedCycle], EngineState]]:
        """Some cycles at a time, each time with the state after them."""
        for (config, durable), group in groupby(cycles, lambda each: (each.config, each.durable)):
            computer, alike = self.computer(reader, config), list(group)
            state = state if state.fits(computer.station) else state.adapted_to(computer.station)
            size = 1 + _READINGS_PER_STEP // len(computer.station.meters)
            for block in (alike[start : start + size] for start in range(0, len(alike), size)):
                give_way()
                snapshot = Snapshot.join([cycle.inputs for cycle in block])
                readings, entries, state = computer.step(snapshot, state, durable=durable)
                yield (
                    [RecomputedCycle(c, readings, n, entries[n]) for n, c in enumerate(block)],
                    state,
                )

    def last_state(self, reader: Reader, segment: Segment) -> tuple[EngineState, bool]:
        """The state after a segment, and whether its last readings come out as they did."""
        state, last = segment.state_before(), []
        for done, after in self.run(reader, list(segment.cycles()), state):
            last, state = done[-1:], after
        return state, all(exact for _, exact in as_published(last, segment.origin.version))

    def messages(self, reader: Reader, first: int, last: int) -> Iterator[Message | str]:
        """The readings of these cycles. In place of any that cannot be made comes the reason."""
        for start in reader.segment_starts(first, last):
            try:
                yield from self._messages_of_segment(reader, start, first, last)
            except (BrokenChainError, UnloadableError) as error:
                yield str(error)

    def _messages_of_segment(
        self, reader: Reader, start: int, first: int, last: int
    ) -> Iterator[Message]:
        place, after, state = self._place, None, None
        if place and place[0] == start and place[1].id < first:
            _, after, state = place
        if (segment := reader.segment(start, last, after)) is None:
            return
        cycles: list[StoredCycle] = []
        try:
            cycles.extend(segment.cycles())
        finally:  # Those before a damaged one are still given.
            if cycles and cycles[0].messages is not None:
                yield from (m for each in cycles if each.id >= first for m in each.messages or ())
            elif cycles:
                for done, reached in self.run(reader, cycles, state or segment.state_before()):
                    self._place = start, done[-1].stored, reached
                    wanted = [each for each in done if each.stored.id >= first]
                    for messages, _ in as_published(wanted, segment.origin.version):
                        give_way()
                        yield from messages

    def _build_computer(self, config: str) -> FlowComputer:
        if (station := self._loaded()) and station.config == config:
            return FlowComputer(station)
        return FlowComputer(stored_station(self._reader, config))
