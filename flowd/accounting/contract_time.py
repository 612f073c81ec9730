"""Contract months and days, as a user names them."""

import re
from calendar import monthrange
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from flowd.errors import FieldName, InputError
from flowd.ledger import Window
from flowd.model import to_microseconds
from flowd.station import StationSettings


class ContractDays(NamedTuple):
    """A month or a day. A contract day has the date on which it begins."""

    name: str
    """Such as 2026-01 or 2026-01-15."""
    timezone: str
    contract_hour: int

    @property
    def is_month(self) -> bool:
        return self.name.count("-") == 1

    @property
    def dates(self) -> list[date]:
        if not self.is_month:
            return [date.fromisoformat(self.name)]
        first = date.fromisoformat(f"{self.name}-01")
        return [first + timedelta(n) for n in range(monthrange(first.year, first.month)[1])]

    @property
    def window(self) -> Window:
        dates = self.dates
        return Window(self.window_of_day(dates[0]).start, self.window_of_day(dates[-1]).end)

    def window_of_day(self, day: date) -> Window:
        """It has 23 or 25 hours if the clocks change in it."""
        hour, zone = time(self.contract_hour), ZoneInfo(self.timezone)
        ends = (datetime.combine(day + timedelta(n), hour, zone) for n in (0, 1))
        return Window(*map(to_microseconds, ends))


def contract_days(month: str | None, day: str | None, settings: StationSettings) -> ContractDays:
    """The one that was given, if it is on the calendar. Raises InputError."""
    if (month is None) == (day is None):
        raise InputError(
            (
                "give either ",
                FieldName("month"),
                ", such as 2026-01, or ",
                FieldName("day"),
                ", such as 2026-01-15",
            )
        )
    word, text, example = (
        ("day", day, "2026-01-15") if month is None else ("month", month, "2026-01")
    )
    try:
        if text and re.fullmatch(re.sub(r"\d", "[0-9]", example), text):
            first = date.fromisoformat(f"{text}-01"[:10])
            if 1970 <= first.year < 3000:
                return ContractDays(text, settings.timezone, settings.contract_hour)
    except ValueError:
        pass
    raise InputError(f'"{text}" is no {word}; write it like {example}', field=word)


def local_time(time: int, zone: str, precision: str = "seconds") -> str:
    """A time on the station's clock, with the offset from UTC."""
    return datetime.fromtimestamp(time // 1_000_000, ZoneInfo(zone)).isoformat(" ", precision)


def window_of(start: str | None, end: str | None, settings: StationSettings) -> Window:
    """A time without an offset is on the station's clock. Raises InputError."""
    zone, whole = ZoneInfo(settings.timezone), Window()

    def parsed(field: str, text: str) -> int:
        try:
            time = datetime.fromisoformat(text)
            found = to_microseconds(time if time.tzinfo else time.replace(tzinfo=zone))
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f'"{text}" is no time; write it like 2026-01-15 or 2026-01-15T06:00', field=field
            ) from None
        return min(max(found, whole.start), whole.end)

    asked = Window(
        parsed("start", start) if start else whole.start,
        parsed("end", end) if end else whole.end,
    )
    if asked.start >= asked.end:
        raise InputError(
            (FieldName("start"), " must be earlier than ", FieldName("end"), "; check both")
        )
    return asked
