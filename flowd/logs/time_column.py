"""Finds the column of a log that has its times, and reads it."""

import re
from collections.abc import Iterable
from datetime import tzinfo

from flowd.inputs.errors import InputError
from flowd.inputs.tables.header import Column, Header, Row, loosely, split_header
from flowd.inputs.tables.stream import TableStream
from flowd.logs.options import LogOptions
from flowd.logs.times import TimeReader, find_date_order, parse_zone
from flowd.station.model import Station

TIME_NAMES = ("time", "timestamp", "datetime", "date time", "date/time", "time stamp", "epoch")
_NO_ZONE = re.compile(r"|local.*|iso.*|epoch.*|unix.*|[mµun]?s|-|[ymdhs\W]{6,}", re.IGNORECASE)


class TimeColumn:
    """Reads each row's time, from one column or from a date and a time."""

    def __init__(
        self, station: Station, stream: TableStream, options: LogOptions, ahead: Iterable[Row]
    ) -> None:
        """It looks `ahead` for a date that shows whether the day or the month comes first."""
        self._stream, header = stream, stream.header
        at, date_at = _time_position(header, options.columns.get("time")), header.position("date")
        self._column = Column(at, header.row.cells[at], None)
        clocks = (cell for row in stream.sample for cell in row.cells[at : at + 1])
        self._date_at = date_at if any(re.match(r"\d\d?:\d\d", c) for c in clocks) else None
        order = options.date_order or find_date_order(map(self._text, ahead))
        self.positions = [at] if self._date_at is None else [self._date_at, at]
        self.reader = TimeReader(self._zone(station, options), order, options)

    def __call__(self, row: Row, series: str = "") -> int | None:
        """None if the row has no time at all."""
        text = self._text(row)
        try:
            return self.reader(text, series)
        except ValueError as error:
            if not re.search(r"^\d|\d:\d", text):
                self._stream.notes.add("rows without a time were set aside", row.line)
                return None
            raise InputError(
                f'{self._stream.header.path}: line {row.line}: column "{self._column.header}": '
                f'"{text[:100]}" {error}'
            ) from None

    def _text(self, row: Row) -> str:
        text = row.cells[self._column.position]
        if self._date_at is None or not text:
            return text
        return f"{row.cells[self._date_at].removesuffix('T00:00:00')} {text}"

    def _zone(self, station: Station, options: LogOptions) -> tzinfo:
        name, remark = split_header(self._column.header)
        stated = "UTC" if loosely(name).split()[-1:] in (["utc"], ["gmt"]) else remark
        stated = "" if _NO_ZONE.fullmatch(stated) else stated
        wanted = options.timezone or stated or station.settings.timezone
        if zone := parse_zone(wanted):
            return zone
        raise self._stream.header.problem(
            self._column.header,
            f'"{wanted}" is no time zone; give --timezone a name like Europe/Berlin or UTC+1',
        )


def _time_position(header: Header, named: str | None) -> int:
    for name in [named] if named else TIME_NAMES:
        if (position := header.position(name)) is not None:
            return position
    like = [
        position
        for position, cell in enumerate(header.row.cells)
        if re.match(r"(utc |local )?(time|date|zeit)", loosely(cell))
    ]
    if len(like) == 1 and not named:
        return like[0]
    raise InputError(
        f'{header.path}: line {header.row.line}: has no column "{named or "time"}"; '
        "name the column of times with --map time=COLUMN"
    )
