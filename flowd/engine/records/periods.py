"""Hours and contract days in a station's time zone. Times are microseconds since 1970."""

from datetime import date, datetime, time, timedelta
from typing import Protocol
from zoneinfo import ZoneInfo

from flowd.model import HOUR, Period, to_microseconds


class Calendar(Protocol):
    """The settings that say when hours and days begin."""

    @property
    def timezone(self) -> str: ...

    @property
    def contract_hour(self) -> int: ...


def bounds(period: Period, instant: int, calendar: Calendar) -> tuple[int, int]:
    """The start and the end of the "hour" or the "day" that holds an instant."""
    zone = ZoneInfo(calendar.timezone)
    if period == "hour":
        starts = _full_hours_around(instant, zone)
    else:
        today = datetime.fromtimestamp(instant // 1_000_000, zone).date()
        starts = [start_of_day(today + timedelta(days), calendar) for days in range(-2, 3)]
    return max(s for s in starts if s <= instant), min(s for s in starts if s > instant)


def start_of_day(day: date, calendar: Calendar) -> int:
    """A contract hour that occurs twice counts the first time. One that is skipped ends at once."""
    zone = ZoneInfo(calendar.timezone)
    return to_microseconds(datetime.combine(day, time(calendar.contract_hour), zone))


def _full_hours_around(instant: int, zone: ZoneInfo) -> list[int]:
    """Each time that the clock reaches a full hour or is set to one. Some move by 30 minutes."""

    def offset(at: int) -> int:
        ahead = datetime.fromtimestamp(at // 1_000_000, zone).utcoffset() or timedelta()
        return ahead // timedelta(microseconds=1)

    found = []
    for ahead in {offset(instant - 2 * HOUR), offset(instant + 2 * HOUR)}:
        latest = instant - (instant + ahead) % HOUR
        candidates = range(latest - HOUR, latest + 3 * HOUR, HOUR)
        found += [each for each in candidates if ahead in (offset(each - 1), offset(each))]
    return found
