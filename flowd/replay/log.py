"""Reads a log as snapshots, a block of rows at a time."""

import codecs
import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

import numpy as np

from flowd.engine.intervals import shape_columns
from flowd.engine.snapshot import SAMPLE_FIELDS, Snapshot
from flowd.errors import InputError, suggest
from flowd.replay.cells import EXPECTED, MISSING, Clock, Entry, Logged
from flowd.replay.layouts import ROLES, long_entries, names_in_log, role_column, wide_entries
from flowd.replay.options import LogOptions
from flowd.replay.order import in_order, look_ahead
from flowd.station.model import Station
from flowd.tables.header import Row
from flowd.tables.stream import OpenTable, open_table

_SLACK = 1.5  # A slow tag's sample stands for this many of its usual steps.


@contextmanager
def open_log(station: Station, path: Path, options: LogOptions) -> Iterator["Log"]:
    _check_options(station, options)
    expected = [*EXPECTED, *names_in_log(station, options).values(), *options.columns.values()]

    def read_again() -> Iterator[Row]:
        with open_table(path, expected, options) as again:
            yield from again.stream.rows(short_allowed=True)

    with open_table(path, expected, options) as table:
        width = len(table.stream.header.row.cells)
        sample = (row for row in table.stream.sample if len(row.cells) == width)
        yield Log(station, table, options, chain(sample, read_again() if path.is_file() else ()))


def _check_options(station: Station, options: LogOptions) -> None:
    known = ["time", *ROLES, *station.signals]
    for name in options.columns.keys() - known:
        raise InputError(f'--map: "{name}" is no signal of the station; {suggest(name, known)}')
    try:
        codecs.lookup(options.encoding or "utf-8")
        "".encode(options.encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(
            f'--encoding: "{options.encoding}" is unknown; use one like cp1251'
        ) from None


class Log:
    def __init__(
        self, station: Station, table: OpenTable, options: LogOptions, ahead: Iterator[Row]
    ) -> None:
        stream = table.stream
        self.notes, self.share_read = stream.notes, table.share_read
        self._station, self._options = station, options
        clock = Clock(station, stream, options, ahead)
        is_long = all(role_column(stream, options, role) for role in ("tag", "value"))
        entries = (long_entries if is_long else wide_entries)(station, stream, options, clock)
        start, self._entries = look_ahead(
            in_order(stream.header.path, entries, options, self.notes, is_long=is_long)
        )
        self._first_time = start[0].time
        names = names_in_log(station, options)
        self._names = {i: names[tag] for i, tag in enumerate(station.signals) if tag in names}

        times = {i: [entry.time for entry in start if i in entry.samples] for i in self._names}
        steps = {i: np.quantile(np.diff(t), 0.5, method="lower") for i, t in times.items() if t[1:]}
        slow = {i: _SLACK * step for i, step in steps.items() if len(times[i]) < len(start) * 2 / 3}
        self._holds = {i: (options.hold or 0) * 1e6 or slow.get(i, 0) for i in self._names}
        # An export's gaps are judged as the daemon judged them, by its cycle.
        has_step = steps and start[0].elapsed is None
        self.usual_step = float(min(steps.values()) / 1e6) if has_step else station.cycle
        self.max_gap = station.max_gap(self.usual_step)

    def snapshots(self, block_size: int) -> Iterator[Snapshot]:
        rows = self._completed()
        while block := list(islice(rows, block_size)):
            yield self._snapshot(block)

    def _completed(self) -> Iterator[Entry]:
        """The rows with every signal that has a sample standing."""
        latest: dict[int, tuple[int, Logged]] = {}
        counters = {list(self._station.signals).index(tag) for tag in self._station.counters()}
        cycle, last = round(self._station.cycle * 1e6), None

        def standing(index: int, time: int) -> Logged | None:
            sampled, sample = latest.get(index, (None, MISSING))
            if sampled is None or not 0 <= time - sampled <= self._holds[index]:
                return None
            # A count is of its own instant. Taken for a new one, it would mean no flow.
            return sample._replace(age=(time - sampled) / 1e6) if index in counters else sample

        for entry in self._entries:
            if last and self._options.hold and entry.elapsed is None:
                # A value that is logged on change holds from then on, not since the row before.
                for time in range(last.time + cycle, entry.time - cycle // 2, cycle):
                    held = {i: sample for i in self._names if (sample := standing(i, time))}
                    if not held:
                        break
                    yield (last := Entry(last.line, time, held))
            if last and self._elapsed(entry) - self._elapsed(last) > self.max_gap:
                self.notes.add(f"gaps of over {self.max_gap:g} s added nothing", entry.line)
            last, samples = entry, entry.samples
            if any(self._holds.values()):
                latest |= {index: (entry.time, sample) for index, sample in samples.items()}
            for index in self._names.keys() - samples.keys():
                if sample := standing(index, entry.time):
                    samples[index] = sample
                else:
                    what = "rows had no sample; if a value stands until it changes, give --hold"
                    self.notes.add(what, entry.line, self._names[index])
            yield entry

    def _elapsed(self, entry: Entry) -> float:
        return (entry.time - self._first_time) / 1e6 if entry.elapsed is None else entry.elapsed

    def _snapshot(self, block: list[Entry]) -> Snapshot:
        shapes = len(shape_columns(self._station))
        snapshot = Snapshot.empty(len(block), len(self._station.signals), shapes)
        snapshot.time[:] = [entry.time for entry in block]
        snapshot.elapsed[:] = list(map(self._elapsed, block))
        snapshot.restart[:] = [entry.restart for entry in block]
        snapshot.shapes[:] = [entry.shapes or (math.nan,) * shapes for entry in block]
        for index in self._names:
            fields = zip(*(entry.samples.get(index, MISSING) for entry in block), strict=True)
            for name, column in zip(SAMPLE_FIELDS, fields, strict=True):
                getattr(snapshot, name)[:, index] = column
        return snapshot
