"""What the cells of a log say of a signal: its value, its quality and its age."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from flowd.engine.snapshot import ReadStatus
from flowd.inputs.tables.header import Column, Row
from flowd.inputs.tables.numbers import NumberReader
from flowd.inputs.tables.stream import TableStream
from flowd.inputs.units import TIME, Unit
from flowd.logs.rows import MISSING, LoggedSample
from flowd.station.model import Station

_UNCERTAIN = ("uncertain", "questionable", "suspect", "substitut", "estimat", "manual", "stale")
NO_NUMBER = "cells without a number were taken as missing samples"
NOT_GOOD = "samples were not of good quality"


@lru_cache(maxsize=256)
def quality_of(cell: str) -> ReadStatus:
    """flowd's own words, a historian's, or an OPC DA code. All else is bad."""
    word = cell.casefold()
    code = int(word) & 0xC0 if word.isdecimal() and len(word) < 6 else None
    if word.startswith(_UNCERTAIN) or "override" in word or code == 0x40:
        return ReadStatus.HELD
    if word in ("", "ok") or word.startswith("good") or code == 0xC0:
        return ReadStatus.GOOD
    return ReadStatus.__members__.get(cell.upper(), ReadStatus.BAD)


def number_in(
    stream: TableStream, column: Column, reader: NumberReader | None = None
) -> Callable[[Row], float | None]:
    read, position = reader or stream.number_reader(column), column.position

    def number(row: Row) -> float | None:
        try:
            return read(row.cells[position])
        except ValueError as error:
            raise stream.header.cell_problem(row, column, error) from None

    return number


def seconds_in(stream: TableStream, column: Column) -> Callable[[Row], float]:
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
    def __init__(self, station: Station, stream: TableStream, tag: str, name: str) -> None:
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

    def read(self, row: Row) -> LoggedSample | None:
        if (number := self._number(row)) is None:
            quality_cell = row.cells[self.quality.position] if self.quality else ""
            if not row.cells[self.column.position] and quality_of(quality_cell) == ReadStatus.GOOD:
                return None
            self._notes.add(NO_NUMBER, row.line, self.column.header)
            return MISSING
        if not (self.quality or self.is_timed):
            return LoggedSample(self.convert(number))
        quality = quality_of(row.cells[self.quality.position]) if self.quality else ReadStatus.GOOD
        if quality != ReadStatus.GOOD:
            self._notes.add(NOT_GOOD, row.line, self.column.header)
        return LoggedSample(self.convert(number), quality, *(read(row) for read in self._timings))
