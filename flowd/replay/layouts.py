"""The two shapes of a log: a column for each tag, or a row for each sample."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from flowd.engine.intervals import shape_columns
from flowd.engine.snapshot import Restart, Sample
from flowd.errors import InputError
from flowd.replay.cells import MISSING, Clock, Entry, Logged, number_in, quality_of, seconds_in
from flowd.replay.options import LogOptions
from flowd.station.model import Station
from flowd.tables.header import Column, Row, loosely, split_header
from flowd.tables.stream import Stream
from flowd.units import Unit, parse_unit

ROLES = {
    "tag": ("tag", "tagname", "tag name", "signal", "point", "name"),
    "value": ("value",),
    "quality": ("quality", "status"),
}
_NO_NUMBER = "cells without a number were taken as missing samples"
_NOT_GOOD = "samples were not of good quality"


def names_in_log(station: Station, options: LogOptions) -> dict[str, str]:
    """For each signal that a meter needs."""
    metered = station.metered_tags()
    return {
        tag: options.columns.get(tag) or signal.log_column or tag
        for tag, signal in station.signals.items()
        if tag in metered
    }


def role_column(stream: Stream, options: LogOptions, role: str) -> Column | None:
    if role in options.columns:
        return stream.header.require(options.columns[role], "mend --map")
    return next(filter(None, map(stream.header.find, ROLES[role])), None)


def _conversion(station: Station, tag: str, unit: Unit | None) -> Callable[[float], Any]:
    """To the signal's unit. Raises ValueError."""
    if unit is None or not unit.symbol:
        return float
    convert = partial(
        station.signals[tag].unit.convert,
        source=unit,
        atmospheric_pressure=station.settings.atmospheric_pressure,
    )
    convert(0.0)
    return convert


class _TagColumns:
    def __init__(self, station: Station, stream: Stream, tag: str, name: str) -> None:
        header, self._notes = stream.header, stream.notes
        self._column = header.require(name, f'add it, or name its column with --map "{tag}=COLUMN"')
        self._number = number_in(stream, self._column)
        try:
            self._convert = _conversion(station, tag, self._column.unit)
        except ValueError as error:
            raise header.problem(self._column.header, error) from None
        self._quality = header.find(f"{name}.quality") or header.find(f"{name} quality")
        timings = header.find(f"{name}.age"), header.find(f"{name}.window")
        self._timings = [seconds_in(stream, each) if each else lambda _: 0.0 for each in timings]
        self._is_plain = not (self._quality or any(timings))

    def read(self, row: Row) -> Logged | None:
        if (number := self._number(row)) is None:
            quality_cell = row.cells[self._quality.position] if self._quality else ""
            if not row.cells[self._column.position] and quality_of(quality_cell) == Sample.GOOD:
                return None
            self._notes.add(_NO_NUMBER, row.line, self._column.header)
            return MISSING
        if self._is_plain:
            return Logged(self._convert(number))
        quality = quality_of(row.cells[self._quality.position]) if self._quality else Sample.GOOD
        if quality != Sample.GOOD:
            self._notes.add(_NOT_GOOD, row.line, self._column.header)
        return Logged(self._convert(number), quality, *(read(row) for read in self._timings))


def wide_entries(
    station: Station, stream: Stream, options: LogOptions, clock: Clock
) -> Iterator[Entry]:
    header, problems, tags = stream.header, list[str](), {}
    place = {tag: index for index, tag in enumerate(station.signals)}
    for tag, name in names_in_log(station, options).items():
        try:
            tags[place[tag]] = _TagColumns(station, stream, tag, name)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    elapsed = seconds_in(stream, column) if (column := header.find("elapsed")) else None
    restart = header.find("restart")
    shapes = [number_in(stream, c) if c else None for c in map(header.find, shape_columns(station))]

    def restart_in(row: Row, column: Column) -> Restart:
        if (word := row.cells[column.position].upper()) not in Restart.__members__:
            raise header.cell_problem(row, column, "is unknown; use one of: no, process, machine")
        return Restart[word]

    for row in stream.rows(short_allowed=True):
        if (time := clock(row)) is not None:
            figures = (read(row) if read else None for read in shapes)
            yield Entry(
                row.line,
                time,
                {index: sample for index, own in tags.items() if (sample := own.read(row))},
                elapsed(row) if elapsed else None,
                restart_in(row, restart) if restart else Restart.NO,
                tuple(math.nan if figure is None else figure for figure in figures),
            )


def long_entries(
    station: Station, stream: Stream, options: LogOptions, clock: Clock
) -> Iterator[Entry]:
    header, notes, names = stream.header, stream.notes, names_in_log(station, options)
    named, value, quality = (role_column(stream, options, role) for role in ROLES)
    assert named
    assert value
    number, units = number_in(stream, value), header.find("unit") or header.find("units")
    place = {tag: index for index, tag in enumerate(station.signals)}
    tags_of: dict[str, list[str]] = {}
    for tag, name in names.items():
        for key in {name, loosely(name)}:
            tags_of.setdefault(key, []).append(tag)
    conversions: dict[tuple[str, str], Callable[[float], Any]] = {}

    def sample(row: Row, tag: str, symbol: str) -> Logged:
        if (found := number(row)) is None:
            notes.add(_NO_NUMBER, row.line, names[tag])
            return MISSING
        if (tag, symbol) not in conversions:
            try:
                unit = parse_unit(symbol) if symbol else value.unit
                conversions[tag, symbol] = _conversion(station, tag, unit)
            except ValueError as error:
                raise InputError(f"{header.path}: line {row.line}: {tag}: {error}") from None
        verdict = quality_of(row.cells[quality.position]) if quality else Sample.GOOD
        if verdict != Sample.GOOD:
            notes.add(_NOT_GOOD, row.line, names[tag])
        return Logged(conversions[tag, symbol](found), verdict)

    unseen = dict(names)
    for row in stream.rows(short_allowed=True):
        cell = row.cells[named.position]
        name, symbol = (cell, "") if cell in tags_of else split_header(cell)
        if not (tags := tags_of.get(name) or tags_of.get(loosely(name))):
            notes.add("rows of tags that no meter reads were passed over", row.line)
        elif (time := clock(row, tags[0])) is not None:
            symbol = (units and row.cells[units.position]) or symbol
            yield Entry(row.line, time, {place[tag]: sample(row, tag, symbol) for tag in tags})
            for tag in tags:
                unseen.pop(tag, None)
    if unseen:
        raise InputError(
            *(
                f'{header.path}: has no row of "{name}"; export it, or give its name in the log '
                f'with --map "{tag}=NAME"'
                for tag, name in unseen.items()
            )
        )
