"""With a publish_period: which readings and which statuses go to the broker."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from flowd.ledger import Configurations, Message, Reader, Recomputer, Selection
from flowd.model import Reading, Status
from flowd.station import Station


def period_of(station: Station) -> float | None:
    """None if every reading is published."""
    period = station.mqtt.publish_period if station.mqtt else None
    return period if period and period > station.cycle else None


class ReadingSelector:
    """Periods are counted from 1970, so that 15 minutes end at the quarters of each hour."""

    def __init__(self, skipped: dict[str, int]) -> None:
        """`skipped` has each meter's readings since its last that was published."""
        self._skipped = skipped
        self._published: dict[str, Reading] = {}
        self._period = -1

    @classmethod
    def resumed(cls, reader: Reader, meters: Iterable[str], cycle: int) -> "ReadingSelector":
        """To go on after the ledger's last `cycle`."""
        unknown, skipped, before = set(meters), dict[str, int](), cycle
        while unknown and (rows := reader.selections(before, before)):
            [(at, selection)] = rows
            found = unknown.copy() if selection is None else unknown & selection.keys()
            skipped |= dict.fromkeys(found, cycle - (before if selection is None else at))
            unknown, before = unknown - found, at - 1
        return cls(skipped | dict.fromkeys(unknown, cycle - before))

    def select(self, station: Station, time: int, readings: Iterable[Reading]) -> Selection:
        """`time` is in microseconds."""
        period = period_of(station)
        if period is None and not any(self._skipped.values()):
            self._published = {}
            return None
        number = int(time / 1e6 // period) if period else -1
        is_due, self._period = period is None or number != self._period, number
        deadband = station.mqtt.deadband if station.mqtt else None
        selection, skipped = {}, {}
        for reading in readings:
            meter, last = reading.meter, self._published.get(reading.meter)
            count = min(self._skipped.get(meter, 0), reading.seq - 1)
            if is_due or last is None or _has_changed(last, reading, deadband):
                selection[meter], self._published[meter] = count, reading
            else:
                skipped[meter] = count + 1
        self._skipped = skipped
        return selection


def _has_changed(last: Reading, reading: Reading, deadband: float | None) -> bool:
    if (last.quality, last.config, last.epoch) != (reading.quality, reading.config, reading.epoch):
        return True
    return deadband is not None and any(
        abs(reading.flows[name].value - old.value) > deadband * abs(old.value)
        for name, old in last.flows.items()
    )


def status_has_news(last: Status, status: Status) -> bool:
    before, now = ((s.alarms, s.durable, s.config, s.epoch, s.latest_entry) for s in (last, status))
    return before != now


def selected(messages: Iterable[Message], selection: Selection) -> list[Message]:
    """The selected readings, each with the number of those that were skipped before it."""
    if selection is None:
        return list(messages)
    return [
        Message.of(replace(message.reading, skipped=selection[message.meter]))
        for message in messages
        if message.meter in selection
    ]


def stored_selection(
    recomputer: Recomputer, configs: Configurations, first: int, last: int
) -> Iterator[Message | str]:
    """The published readings of these cycles. In place of any that is damaged comes the reason."""
    rows = configs.reader.selections(first, last)
    ends = [cycle - 1 for cycle, _ in rows] + [last]
    for (start, selection), end in zip([(first, None), *rows], ends, strict=True):
        if selection is None and max(start, first) <= end:
            yield from recomputer.messages(configs, max(start, first), end)
        elif selection and start >= first:
            for found in recomputer.messages(configs, start, start):
                yield from [found] if isinstance(found, str) else selected([found], selection)


class _Step(NamedTuple):
    cycle: int
    total: int
    """Up to and including that cycle."""
    each: int
    """Of each cycle after it, up to the next step."""


class ReadingCounts:
    """How many readings for the broker a run of cycles has."""

    def __init__(self, rows: Iterable[tuple[int, Selection]], meters: int) -> None:
        self._steps = [_Step(-1, 0, meters)]
        for cycle, selection in rows:
            self.add(cycle, selection, meters)

    def add(self, cycle: int, selection: Selection, meters: int) -> None:
        own, each = (meters, meters) if selection is None else (len(selection), 0)
        if (own, each) != (self._steps[-1].each,) * 2 and cycle > self._steps[-1].cycle:
            self._steps.append(_Step(cycle, self._up_to(cycle - 1) + own, each))

    def within(self, first: int, last: int) -> int:
        return self._up_to(last) - self._up_to(first - 1) if first <= last else 0

    def end_of(self, readings: int, first: int, highest: int) -> int:
        """The cycle with which a run from `first` has so many readings, or else `highest`."""
        cycles, wanted = range(first, highest), self._up_to(first - 1) + readings - 1
        return first + bisect_right(cycles, wanted, key=self._up_to)

    def forget_below(self, cycle: int) -> None:
        del self._steps[: self._index(cycle - 1)]

    def _index(self, cycle: int) -> int:
        return max(bisect_right(self._steps, cycle, key=lambda step: step.cycle) - 1, 0)

    def _up_to(self, cycle: int) -> int:
        step = self._steps[self._index(cycle)]
        return step.total + step.each * (cycle - step.cycle)
