"""Stretches of past records, computed again from the stored inputs under other settings."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from flowd.engine import (
    PERIOD_SUMS,
    Engine,
    EngineState,
    OpenPeriod,
    Payload,
    Readings,
    SignalRemapper,
    add_rows,
    blank_memory,
    record_payloads,
    record_rules,
)
from flowd.jit import StructArray, struct_array
from flowd.ledger import BrokenChainError, Reader, Segment, Window, stored_station
from flowd.station import Station


class Stretch(NamedTuple):
    """Of one record. After a wrong clock, only its cycles tell it from another of the same time."""

    start: int
    end: int
    first_cycle: int
    last_cycle: int


class Recomputed(NamedTuple):
    seconds: float
    """For how many the ledger has the inputs."""
    records: Mapping[str, Payload]
    """By meter."""


class Configurations:
    """Those that a ledger holds, and one that it may not hold yet."""

    def __init__(
        self, reader: Reader, *others: Station, loaded: dict[str, Station] | None = None
    ) -> None:
        """`loaded` keeps them for another time."""
        self._reader, self._loaded = reader, {} if loaded is None else loaded
        self._loaded |= {each.config: each for each in others}

    def __getitem__(self, config: str) -> Station:
        if config not in self._loaded:
            self._loaded[config] = stored_station(self._reader, config)
        return self._loaded[config]


class SegmentRun:
    """One engine over consecutive segments. Without `settings`, each is computed as it was."""

    def __init__(
        self, configs: Configurations, settings: str | None, meters: Collection[str]
    ) -> None:
        self._configs, self._settings, self._meters = configs, settings, meters
        self._engine = cache(self._build_engine)
        self._last: tuple[Station, EngineState] | None = None

    def step(self, segment: Segment) -> Readings | None:
        recorded, last, self._last = self._configs[segment.origin.config], self._last, None
        if (built := self._engine(recorded.config)) is None:
            return None
        engine, remap = built
        # A number is left out where flowd went on from a copy. Its counters then began afresh.
        if self._settings and last and last[1].cycle + 1 == segment.first:
            state = last[1] if last[0] is recorded else _rewired(last[1], last[0], recorded, engine)
        else:
            state = segment.state_before().adapted_to(engine.station)
        readings, state = engine.step(remap(segment.inputs()), state)
        self._last = recorded, state
        return readings

    def _build_engine(self, config: str) -> tuple[Engine, SignalRemapper] | None:
        recorded = self._configs[config]
        station = self._configs[self._settings or config]
        if not (present := [name for name in self._meters if name in station.meters]):
            return None
        station = station.with_only(*present)
        engine = Engine(station, station.settings.max_gap or recorded.max_gap())
        return engine, SignalRemapper(recorded, station, rescale=True)


def _rewired(state: EngineState, before: Station, after: Station, engine: Engine) -> EngineState:
    """A signal that was moved to another register starts afresh, as it did at the time."""

    def source(station: Station, tag: str) -> object:
        signal = station.registers.get(tag)
        device = signal and station.devices[signal.device]
        return (
            signal
            and device
            and (device.url, device.unit, signal.table, signal.address, signal.type)
        )

    memory = state.signals.copy()
    for tag, column in engine.station.columns.items():
        if source(before, tag) != source(after, tag):
            memory[column] = blank_memory(1)[0]
    return replace(state, signals=memory)


def recompute(
    reader: Reader,
    configs: Configurations,
    settings: str | None,
    meters: Collection[str],
    stretches: Collection[Stretch],
) -> Iterator[tuple[Stretch, Recomputed]]:
    """These meters under the configuration `settings`, or else as they were recorded."""
    for adjoining in _adjoining(sorted(stretches)):
        found = reader.cycles_in(Window(adjoining[0].start, max(s.end for s in adjoining) + 1))
        last = max(each.last_cycle for each in adjoining)
        first = found[0] if found else last
        # The segment before lets counters and analysers settle under the other settings.
        starts = reader.segment_starts(first, last)
        starts = reader.segment_starts(starts[0] - 1, last) if starts else []
        run, waiting = (
            SegmentRun(configs, settings, meters),
            {each: _RecomputedSums() for each in adjoining},
        )
        for start in starts:
            with suppress(BrokenChainError):  # Its records then lack inputs, and that is seen.
                if (segment := reader.segment(start, last)) and (readings := run.step(segment)):
                    _share_out(readings, start, waiting)
            for done in [each for each in waiting if each.last_cycle < start]:
                yield done, waiting.pop(done).finished(done)
        yield from ((each, sums.finished(each)) for each, sums in waiting.items())


def _adjoining(stretches: Sequence[Stretch]) -> list[list[Stretch]]:
    groups: list[list[Stretch]] = []
    for stretch in stretches:
        if not groups or stretch.start > groups[-1][-1].end:
            groups.append([])
        groups[-1].append(stretch)
    return groups


class _RecomputedSums:
    def __init__(self) -> None:
        self._seconds = 0.0
        self._station: Station | None = None
        self._by_meter: dict[tuple[str, str], StructArray] = {}

    def add(self, readings: Readings, shares: np.ndarray, seconds: np.ndarray) -> None:
        self._station = station = readings.station
        keys = [(name, meter.kind.name) for name, meter in station.meters.items()]
        blank = struct_array(1, PERIOD_SUMS)
        sums = np.concatenate([self._by_meter.get(key, blank) for key in keys], dtype=PERIOD_SUMS)
        rows = readings.results, readings.reading_status, readings.inputs
        add_rows(record_rules(station), *rows, 0, shares, seconds, sums.view(np.recarray))
        self._by_meter |= {key: sums[n : n + 1].view(np.recarray) for n, key in enumerate(keys)}
        self._seconds += float(shares @ seconds)

    def finished(self, stretch: Stretch) -> Recomputed:
        period, station = OpenPeriod(stretch.start, stretch.end), self._station
        records = {
            meter: record_payloads(station, "hour", period, [(meter, kind)], sums[:1])[0]
            for (meter, kind), sums in self._by_meter.items()
            if station
        }
        return Recomputed(self._seconds, records)


def _share_out(
    readings: Readings, first_cycle: int, into: Mapping[Stretch, _RecomputedSums]
) -> None:
    """A cycle that straddles an end of a stretch is shared in proportion, as it is in a record."""
    ends, seconds = readings.time, np.nan_to_num(readings.interval)
    lengths = np.rint(seconds * 1e6).astype(np.int64)
    cycles, earliest, latest = (
        first_cycle + np.arange(len(ends)),
        (ends - lengths).min(),
        ends.max(),
    )
    for stretch, sums in into.items():
        start, end = stretch.start, stretch.end
        if start <= latest and earliest < end:
            within = np.minimum(ends, end) - np.maximum(ends - lengths, start)
            at_once = (start <= ends) & (ends < end)
            shares = np.where(lengths > 0, np.maximum(within, 0) / np.maximum(lengths, 1), at_once)
            shares[(cycles < stretch.first_cycle) | (cycles > stretch.last_cycle)] = 0.0
            sums.add(readings, shares, seconds)
