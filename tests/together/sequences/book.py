"""A plain book of what flowd saw, and of what was said of it later."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from flowd.engine import Snapshot


class Cycle(NamedTuple):
    snapshot: Snapshot
    settings: dict
    stated: frozenset = frozenset()
    """The tags that are frozen at a value which the operator gave."""
    withheld: tuple = ()
    """The periods whose records a restore has withheld just before it."""
    ends_a_log: bool = False

    @property
    def time(self):
        return int(self.snapshot.time[0])


class Correction(NamedTuple):
    start: int
    end: int
    settings: dict
    number: int


class Estimate(NamedTuple):
    start: int
    end: int
    meter: str
    spans: list
    """The parts of its time that it covers."""
    directions: list
    rate: float | None
    """Of standard volume, in SI. A copy has a `source` instead."""
    source: str | None
    overrides: bool
    number: int


@dataclass
class Book:
    """All that a backup holds, and so a restore takes back."""

    cycles: list = field(default_factory=list)
    corrections: list = field(default_factory=list)
    estimates: list = field(default_factory=list)
    closed: dict = field(default_factory=dict)
    """By month, its statement when it was closed."""
    breaks: list = field(default_factory=list)
    """The spans in which a counter may rightly have lost its count."""

    def copy(self):
        return Book(**{name: each.copy() for name, each in vars(self).items()})

    def corrected(self, time):
        """The settings that corrections have given for a time."""
        holding = (each.settings for each in self.corrections if each.start <= time < each.end)
        return {key: value for settings in holding for key, value in settings.items()}

    def over(self, start, end):
        """Each state of `corrected` in a span."""
        edges = {time for each in self.corrections for time in each[:2] if start < time < end}
        return [each for each, _ in groupby(map(self.corrected, sorted({start, *edges})))]

    def in_force(self, start, end, step):
        """Each cycle that reaches into a span, with all settings that hold for a part of it."""
        for cycle in self.cycles:
            if start < cycle.time < end + step:
                for corrected in self.over(cycle.time - step, cycle.time):
                    yield cycle, cycle.settings | corrected

    def estimates_of(self, meters, start, end):
        return [e for e in self.estimates if e.meter in meters and e.start < end and start < e.end]
