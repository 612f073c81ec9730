"""What the cells of a log say: when, and what each signal showed."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import tzinfo
from functools import lru_cache, partial
from itertools import count
from typing import Any, NamedTuple

from flowd.engine.snapshot import Sample
from flowd.errors import InputError
from flowd.jit import Floats
from flowd.replay.options import LogOptions
from flowd.replay.times import TimeReader, Times, find_date_order, parse_zone
from flowd.station.model import Station
from flowd.tables.header import Column, Header, Row, loosely, split_header
from flowd.tables.numbers import NumberReader
from flowd.tables.stream import Stream
from flowd.units import TIME, Unit

_TIME_NAMES = ("time", "timestamp", "datetime", "date time", "date/time", "time stamp", "epoch")
_NO_ZONE = re.compile(r"|local.*|iso.*|epoch.*|unix.*|[mµun]?s|-|[ymdhs\W]{6,}", re.IGNORECASE)
_UNCERTAIN = ("uncertain", "questionable", "suspect", "substitut", "estimat", "manual", "stale")
EXPECTED = (*_TIME_NAMES, "date", "tag", "value", "quality")
NO_NUMBER = "cells without a number were taken as missing samples"
NOT_GOOD = "samples were not of good quality"


class Logged(NamedTuple):
    """One signal's sample, in the signal's unit."""

    value: float
    quality: int = Sample.GOOD
    age: float = 0.0
    window: float = 0.0


MISSING = Logged(math.nan, Sample.BAD)


class Stretch(NamedTuple):
    """Rows on the lines from `line` on, with rising times and a good sample of every signal."""

    line: int
    times: Times
    signals: list[int]
    values: Floats
    """By row, and then in the order of `signals`."""

    def entries(self) -> Iterator["Entry"]:
        for line, time, values in zip(count(self.line), self.times.tolist(), self.values.tolist()):
            yield Entry(line, time, dict(zip(self.signals, map(Logged, values), strict=True)))


class Entry(NamedTuple):
    """A row of a log."""

    line: int
    time: int
    samples: dict[int, Logged]
    """By the signal's place in the station. A blank cell has none."""
    elapsed: float | None = None
    restart: int = 0
    shapes: tuple[float, ...] = ()
    before: Stretch | None = None
    """The rows that lead up to this one, if they were read all at once."""


@lru_cache(maxsize=256)
def quality_of(cell: str) -> Sample:
    """flowd's own words, a historian's, or an OPC DA code. All else is bad."""
    word = cell.casefold()
    code = int(word) & 0xC0 if word.isdecimal() and len(word) < 6 else None
    if word.startswith(_UNCERTAIN) or "override" in word or code == 0x40:
        return Sample.HELD
    if word in ("", "ok") or word.startswith("good") or code == 0xC0:
        return Sample.GOOD
    return Sample.__members__.get(cell.upper(), Sample.BAD)


def number_in(
    stream: Stream, column: Column, reader: NumberReader | None = None
) -> Callable[[Row], float | None]:
    read, position = reader or stream.number_reader(column), column.position

    def number(row: Row) -> float | None:
        try:
            return read(row.cells[position])
        except ValueError as error:
            raise stream.header.cell_problem(row, column, error) from None

    return number


def seconds_in(stream: Stream, column: Column) -> Callable[[Row], float]:
    number = number_in(stream, column)
    try:
        scale = column.unit.require(TIME).scale if column.unit else 1.0
    except ValueError as error:
        raise stream.header.problem(column.header, error) from None

    def seconds(row: Row) -> float:
        if (found := number(row)) is None or not 0 <= found < math.inf:
            raise stream.header.cell_problem(row, column, "is no duration; give it in seconds")
        return found * scale

    return seconds


def conversion(station: Station, tag: str, unit: Unit | None) -> Callable[[Any], Any]:
    """Of a number or an array, to the signal's unit. Raises ValueError."""
    if unit is None or not unit.symbol:
        return lambda number: number
    convert = partial(
        station.signals[tag].unit.convert,
        source=unit,
        atmospheric_pressure=station.settings.atmospheric_pressure,
    )
    convert(0.0)
    return convert


class TagColumns:
    def __init__(self, station: Station, stream: Stream, tag: str, name: str) -> None:
        header, self._notes = stream.header, stream.notes
        self.column = header.require(name, f'add it, or name its column with --map "{tag}=COLUMN"')
        self.reader = stream.number_reader(self.column)
        self._number = number_in(stream, self.column, self.reader)
        try:
            self.convert = conversion(station, tag, self.column.unit)
        except ValueError as error:
            raise header.problem(self.column.header, error) from None
        self.quality = header.find(f"{name}.quality") or header.find(f"{name} quality")
        timings = header.find(f"{name}.age"), header.find(f"{name}.window")
        self._timings = [seconds_in(stream, each) if each else lambda _: 0.0 for each in timings]
        self.is_timed = any(timings)

    def read(self, row: Row) -> Logged | None:
        if (number := self._number(row)) is None:
            quality_cell = row.cells[self.quality.position] if self.quality else ""
            if not row.cells[self.column.position] and quality_of(quality_cell) == Sample.GOOD:
                return None
            self._notes.add(NO_NUMBER, row.line, self.column.header)
            return MISSING
        if not (self.quality or self.is_timed):
            return Logged(self.convert(number))
        quality = quality_of(row.cells[self.quality.position]) if self.quality else Sample.GOOD
        if quality != Sample.GOOD:
            self._notes.add(NOT_GOOD, row.line, self.column.header)
        return Logged(self.convert(number), quality, *(read(row) for read in self._timings))


class Clock:
    """Reads each row's time, from one column or from a date and a time."""

    def __init__(
        self, station: Station, stream: Stream, options: LogOptions, ahead: Iterable[Row]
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
    for name in [named] if named else _TIME_NAMES:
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
