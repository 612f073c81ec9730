"""Hours and contract days in a station's time zone. Times are microseconds since 1970."""

from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from flowd.model import HOUR, Period, to_microseconds
from flowd.station import StationSettings


def bounds(period: Period, instant: int, settings: StationSettings) -> tuple[int, int]:
    """The start and the end of the "hour" or the "day" that holds an instant."""
    zone = ZoneInfo(settings.timezone)
    local = datetime.fromtimestamp(instant // 1_000_000, zone)
    if period == "hour":
        start = to_microseconds(local.replace(minute=0, second=0))
        return start, start + HOUR * (1 + (instant - start) // HOUR)  # Some clocks move by 30 min.

    # Days are counted on the calendar, so one with a change of the clocks has 23 or 25 hours.
    starts = [
        to_microseconds(
            datetime.combine(local.date() + timedelta(days), time(settings.contract_hour), zone)
        )
        for days in range(-2, 3)
    ]
    return max(s for s in starts if s <= instant), min(s for s in starts if s > instant)
