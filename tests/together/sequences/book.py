"""A plain book of what happened: the true gas, what flowd saw, and what was said of it later."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

from flowd.engine import FlowComputer, Snapshot, bounds, reconfigured
from flowd.ledger.recovery.resuming import _without_periods
from flowd.model import Amounts, Record
from flowd.station import STATION_TEXT, restore_station


class Cycle(NamedTuple):
    snapshot: Snapshot
    settings: dict
    stated: frozenset = frozenset()
    """The tags that are frozen at a value which the operator gave."""
    withheld: tuple = ()
    """The periods whose records a restore has withheld just before it."""

    @property
    def time(self):
        return int(self.snapshot.time[0])


class Correction(NamedTuple):
    start: int
    end: int
    settings: dict
    number: str


@dataclass
class Book:
    """All that a backup holds, and so a restore takes back."""

    cycles: list = field(default_factory=list)
    corrections: list = field(default_factory=list)
    estimates: list = field(default_factory=list)
    closed: dict = field(default_factory=dict)
    """By month, its statement when it was closed."""
    breaks: list = field(default_factory=list)
    """The times at which a counter may rightly have lost its count."""

    def copy(self):
        return Book(**{name: each.copy() for name, each in vars(self).items()})

    def corrected(self, time):
        """The settings that corrections have given for a time."""
        holding = (each.settings for each in self.corrections if each.start <= time < each.end)
        return {key: value for settings in holding for key, value in settings.items()}

    def over(self, start, end):
        """Each different state of `corrected` in a span."""
        edges = {time for each in self.corrections for time in each[:2] if start < time < end}
        found = [self.corrected(time) for time in sorted({start, *edges})]
        return [each for each, _ in groupby(found)]


class Replays:
    """What the engine alone makes of the book's cycles, had some settings held from the start."""

    def __init__(self, design, path):
        self._design, self._path = design, path
        self._computers, self._runs = {}, {}

    def computer(self, settings):
        if (key := repr(sorted(settings.items()))) not in self._computers:
            texts = self._design.texts(settings)
            texts[STATION_TEXT] = texts.pop("station.toml")
            self._computers[key] = FlowComputer(restore_station(self._path, texts))
        return self._computers[key]

    def hours(self, cycles, corrected):
        """By meter and start, the records of each hour."""
        run = self._runs.setdefault(repr(sorted(corrected.items())), _Run())
        new = cycles[run.cycles :]
        for _, alike in groupby(new, lambda c: (c.settings, c.withheld and c.time)):
            first, *others = alike
            computer = self.computer(first.settings | corrected)
            rows = [_rescaled(each, computer.station, corrected) for each in (first, *others)]
            run.feed(computer, Snapshot.join(rows), first.withheld)
        run.cycles = len(cycles)
        return run.hours

    def forget(self):
        """After a restore, the cycles are other ones."""
        self._runs.clear()


class _Run:
    def __init__(self):
        self.cycles, self.hours = 0, defaultdict(list)
        self._station = self._state = None

    def feed(self, computer, snapshot, withheld):
        station, state, entries = computer.station, self._state or computer.engine.start("book"), []
        if withheld:
            state, _ = _without_periods(state, list(withheld), None, 0)
        if station is not self._station:
            state, entries = reconfigured(state, self._station, station)
        _, later, self._state = computer.step(snapshot, state)
        self._station = station
        for entry in (*entries, *(entry for row in later for entry in row)):
            if isinstance(entry, Record) and entry.period == "hour":
                self.hours[entry.meter, hour_of(entry, station)].append(entry)


def hour_of(record, station):
    """A change of settings may split an hour into several records."""
    return bounds("hour", record.start, station.settings)


def gas_of(records):
    return Amounts.total(record.amounts for record in records)


def _rescaled(cycle, station, corrected):
    """The cycle's inputs, had its registers been read with the corrected scales."""
    value = cycle.snapshot.value.copy()
    for tag in station.signals.keys() - cycle.stated:
        if (key := f"signals.{tag}.scale") in corrected:
            value[:, station.columns[tag]] *= corrected[key] / cycle.settings[key]
    return replace(cycle.snapshot, value=value)
