"""Stretches of past records, computed again from the stored inputs under other settings."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from flowd.engine import (
    PERIOD_SUMS,
    OpenPeriod,
    Readings,
    add_rows,
    record_rules,
    records_of,
)
from flowd.jit import StructArray, struct_array
from flowd.ledger import (
    BrokenChainError,
    Configurations,
    Recomputer,
    Window,
)
from flowd.model import Record
from flowd.station import Station


class Stretch(NamedTuple):
    """Part of a record. After a wrong clock, only its cycles tell it from one of the same time."""

    start: int
    end: int
    first_cycle: int
    last_cycle: int


class Recomputed(NamedTuple):
    seconds: float
    """For how many the ledger has the inputs."""
    records: Mapping[str, Record]
    """By meter."""


def recompute(
    configs: Configurations,
    settings: str | None,
    meters: Collection[str],
    stretches: Collection[Stretch],
) -> Iterator[tuple[Stretch, Recomputed]]:
    """These meters under the configuration `settings`, or else as they were recorded."""
    reader = configs.reader
    for adjoining in _adjoining(sorted(stretches)):
        found = reader.cycles_in(Window(adjoining[0].start, max(s.end for s in adjoining) + 1))
        last = max(each.last_cycle for each in adjoining)
        first = found[0] if found else last
        # The segment before lets counters and analysers settle under the other settings.
        starts = reader.segment_starts(first, last)
        starts = reader.segment_starts(starts[0] - 1, last) if starts else []
        recomputer = Recomputer(settings, meters)
        waiting = {each: _RecomputedSums() for each in adjoining}
        for start in starts:
            with suppress(BrokenChainError):  # Its records then lack inputs, and that is seen.
                segment = reader.segment(start, last)
                if segment and (readings := recomputer.readings(configs, segment)):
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
            meter: records_of(station, "hour", period, [(meter, kind)], sums[:1], {})[0]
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
    cycles = first_cycle + np.arange(len(ends))
    earliest, latest = (ends - lengths).min(), ends.max()
    for stretch, sums in into.items():
        start, end = stretch.start, stretch.end
        if start <= latest and earliest < end:
            within = np.minimum(ends, end) - np.maximum(ends - lengths, start)
            at_once = (start <= ends) & (ends < end)
            shares = np.where(lengths > 0, np.maximum(within, 0) / np.maximum(lengths, 1), at_once)
            shares[(cycles < stretch.first_cycle) | (cycles > stretch.last_cycle)] = 0.0
            sums.add(readings, shares, seconds)
