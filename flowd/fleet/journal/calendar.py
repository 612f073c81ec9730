"""A station's contract days, as a fleet knows them.

Since release 0.2.0 each record names its calendar. Of an earlier station the fleet sees only when
the days end in UTC, which does not always say what their dates are.
"""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise

from flowd.accounting import Calendar, CalendarChange, Calendars, ContractDays
from flowd.engine import bounds
from flowd.fleet.journal.links import Link
from flowd.model import HOUR, format_time, parse_time

UNDATED = "~"
"""Stands before a day whose date is only a guess."""
_DAY = 24 * HOUR
_FIRST = date(1970, 1, 1)


@dataclass
class StationCalendar(Calendars):
    stated: list[tuple[int, Calendar]] = field(default_factory=list)
    """Each with the time from which it holds. The first also serves for the time before."""
    ends: list[int] = field(default_factory=list)
    """Without any that is stated: each end of a day that is at a new time of day."""
    misfits: list[tuple[int, int]] = field(default_factory=list)
    """The days of an earlier release that the stated calendar does not give."""

    @classmethod
    def of(cls, records: Sequence[Link], given: Calendar | None) -> "StationCalendar":
        """From sound records. `given` is what someone has said of those that do not say."""
        own = cls([(0, given)] if given else [])
        hours = (each for each in records if each.period == "hour" and "calendar" in each.about)
        end_before = None
        for hour in sorted(hours, key=lambda each: (each.period_start, each.arrival)):
            start, end = _span(hour)
            calendar = Calendar(*hour.about["calendar"])
            if not own.stated or own.stated[-1][1] != calendar:
                since = start if end_before is None else min(start, end_before + 1)
                own.stated.append((start + 1 if "reloaded" in hour.about else since, calendar))
            end_before = end
        days = [each for each in records if each.period == "day" and "calendar" not in each.about]
        whole = sorted({_span(each) for each in days if "cut" not in each.about})
        if own.stated:
            own.misfits = [span for span in whole if not own._fits(span)]
            return own
        first = min((_span(each)[0] for each in days), default=1)
        ends = [end for span in whole for end in span] or [first] * (first % (HOUR // 4) == 0)
        own.ends = ends[:1] + [later for end, later in pairwise(ends) if (later - end) % _DAY]
        return own

    def is_changed_by(self, record: Link) -> bool:
        if "calendar" in record.about:
            return not self.stated or self.stated[-1][1] != Calendar(*record.about["calendar"])
        if record.period == "hour":
            return False
        if "cut" in record.about:
            return not (self.stated or self.ends)
        if self.stated:
            return not self._fits(_span(record))
        return not self.ends or any((end - self.ends[-1]) % _DAY for end in _span(record))

    @cached_property
    def is_known(self) -> bool:
        """Contract days begin in the morning. From 11:00 to 21:00 UTC it is morning on two dates,
        but after 15:00 only the later one has zones with half hours."""
        steps = ((later - end) % _DAY for end, later in pairwise(self.ends))
        times = [end % _DAY / HOUR for end in self.ends]
        return bool(self.stated) or (
            all(min(step, _DAY - step) <= HOUR for step in steps)
            and any(not 11 <= time < 21 or (time > 15 and time % 1) for time in times)
        )

    def day_of(self, time: int) -> str:
        in_utc = _FIRST + timedelta(time // _DAY)
        around = (in_utc + timedelta(days) for days in range(1, -4, -1))
        day = next(each for each in around if self._start_of(each) <= time)
        is_dated = self.is_known and not any(start <= time < end for start, end in self.misfits)
        return day.isoformat() if is_dated else f"{UNDATED}{day}"

    def named(self, name: str, closed: Mapping[str, ContractDays]) -> ContractDays:
        if len(self.stated) > 1:
            return super().named(name, closed)
        if self.stated:
            return ContractDays(name, *self.stated[0][1])
        days = ContractDays(name, *Calendar())
        dates = days.dates[0], days.dates[-1] + timedelta(1)
        changes = (CalendarChange(day, self._seen_start(day), *Calendar()) for day in dates)
        return days._replace(changes=tuple(changes))

    def start_of_hour(self, time: int) -> int:
        if self.stated:
            return bounds("hour", time, self._at(time))[0]
        return time - (time - (self.ends or [0])[-1]) % HOUR

    def _at(self, time: int) -> Calendar:
        place = bisect_right(self.stated, time, key=lambda each: each[0])
        return self.stated[max(place - 1, 0)][1]

    def _fits(self, day: tuple[int, int]) -> bool:
        return bounds("day", day[0], self._at(day[0]))[1] == day[1]

    def _start_of(self, day: date) -> int:
        if day not in self._starts:
            self._starts[day] = self.named(day.isoformat(), {}).window.start
        return self._starts[day]

    @cached_property
    def _starts(self) -> dict[date, int]:
        return {}

    def _seen_start(self, day: date) -> int:
        """A day that begins after noon in UTC is taken to have the next date."""
        ends, number = self.ends or [0], (day - _FIRST).days
        first = (ends[0] + 12 * HOUR) // _DAY
        dated = [(first + round((end - ends[0]) / _DAY), end) for end in ends]
        known, end = max((each for each in dated if each[0] <= number), default=dated[0])
        return end + (number - known) * _DAY

    @property
    def in_words(self) -> str:
        return f"{format_time(self.ends[-1])[11:16]} UTC"


def _span(record: Link) -> tuple[int, int]:
    return parse_time(record.period_start or ""), parse_time(record.period_end or "")
