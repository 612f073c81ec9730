"""The hours that flowd has in force, and what the book knows of their time."""

from collections import defaultdict
from functools import cached_property
from itertools import pairwise

from flowd.accounting import records_in_force
from flowd.engine import ReadStatus, Restart
from flowd.ledger import Window, open_reader
from flowd.model import Amounts
from tests.together.sequences.replays import hour_of

SETTLING = 3
"""The cycles after which a counter has made up for a fault."""


class Hour:
    def __init__(self, story, meter, span, records):
        self.meter, self.span, self.records = meter, span, records
        self.start, self.end = span
        self._local = story.design.local

    @cached_property
    def gas(self):
        return gas_of(self.records)

    def __repr__(self):
        return f"{self.meter} from {self._local(self.start)}"


def gas_of(records):
    return records[0].amounts if len(records) == 1 else Amounts.total(r.amounts for r in records)


def of_gas(amounts, name):
    """Of two phases, a sum takes the gas."""
    return name if name in amounts.names else f"gas_{name}"


def hours_in_force(story):
    """By meter, and then by span."""
    records, hours = defaultdict(list), defaultdict(dict)
    with open_reader(story.path.parent / "data") as reader:
        for each in records_in_force(reader, "hour", Window()):
            assert not each.altered
            records[each.record.meter, hour_of(each.record, story.true_station)].append(each.record)
    for (meter, span), own in sorted(records.items()):
        hours[meter][span] = Hour(story, meter, span, own)
    return hours


class Calm:
    """When flowd saw a meter's gas cycle by cycle, with none of its signals faulty."""

    def __init__(self, story, meter):
        design, tags = story.design, story.design.tags_of(meter)
        self._first, self._step = design.start, design.step
        columns = [story.true_station.columns[tag] for tag in tags]
        seen = {
            cycle.time
            for cycle in story.book.cycles[1:]
            if cycle.snapshot.restart[0] == Restart.NO
            if (cycle.snapshot.quality[0, columns] == ReadStatus.GOOD).all()
        }
        self._ends = {i.end for i in story.intervals if i.end in seen and not tags & i.disturbed}
        self._counters = design.counters_behind(meter)
        for name in (each for each in self._counters if design.counts_down(each)):
            flows = ((each.end, each.flows[name]["actual_flow"]) for each in story.intervals)
            # A count that turns round is believed only after some cycles.
            self._ends -= {end for (_, a), (end, b) in pairwise(flows) if a * b <= 0 and a != b}

    def covers(self, start, end):
        """Whether it was so in a span, and long enough before it for counters to owe nothing."""
        first = start + (self._first - start) % self._step
        first += self._step * (1 - (SETTLING if self._counters else first != start))
        return self._ends.issuperset(range(first, end + self._step, self._step))

    def owed_since(self, time):
        """From when its counters may still owe pulses at a time."""
        while self._counters and time > self._first and not self.covers(time, time):
            time -= self._step
        return time
