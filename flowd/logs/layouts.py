"""The two shapes of a log: a column for each tag, or a row for each sample."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from flowd.engine.intervals import interval_columns
from flowd.engine.snapshot import ReadStatus, Restart
from flowd.inputs.errors import InputError
from flowd.inputs.tables.block import RowBlock
from flowd.inputs.tables.header import Column, Row, loosely, split_header
from flowd.inputs.tables.stream import TableStream
from flowd.inputs.units import parse_unit
from flowd.logs.cells import (
    NO_NUMBER,
    NOT_GOOD,
    TagColumns,
    conversion,
    number_in,
    quality_of,
    seconds_in,
)
from flowd.logs.options import LogOptions
from flowd.logs.rows import MISSING, LoggedSample, LogRow, PlainRows
from flowd.logs.time_column import TimeColumn
from flowd.station.model import Station

ROLES = {
    "tag": ("tag", "tagname", "tag name", "signal", "point", "name"),
    "value": ("value",),
    "quality": ("quality", "status"),
}


def names_in_log(station: Station, options: LogOptions) -> dict[str, str]:
    """For each signal that a meter needs."""
    metered = station.metered_tags()
    return {
        tag: options.columns.get(tag) or signal.log_column or tag
        for tag, signal in station.signals.items()
        if tag in metered
    }


def role_column(stream: TableStream, options: LogOptions, role: str) -> Column | None:
    if role in options.columns:
        return stream.header.require(options.columns[role], "correct --map")
    return next(filter(None, map(stream.header.find, ROLES[role])), None)


class WideLayout:
    def __init__(
        self, station: Station, stream: TableStream, options: LogOptions, clock: TimeColumn
    ) -> None:
        header, problems = stream.header, list[str]()
        self._stream, self._clock, self._tags = stream, clock, dict[int, TagColumns]()
        place = {tag: index for index, tag in enumerate(station.signals)}
        for tag, name in names_in_log(station, options).items():
            try:
                self._tags[place[tag]] = TagColumns(station, stream, tag, name)
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)
        self._elapsed = seconds_in(stream, column) if (column := header.find("elapsed")) else None
        self._restart = header.find("restart")
        shapes = map(header.find, interval_columns(station))
        self._shapes = [number_in(stream, column) if column else None for column in shapes]
        self._stretches: dict[int, PlainRows] = {}

    def entries(self) -> Iterator[LogRow]:
        for row in self._stream.rows(short_allowed=True):
            if (time := self._clock(row)) is not None:
                figures = (read(row) if read else None for read in self._shapes)
                yield LogRow(
                    row.line,
                    time,
                    {i: sample for i, own in self._tags.items() if (sample := own.read(row))},
                    self._elapsed(row) if self._elapsed else None,
                    self._restart_in(row, self._restart) if self._restart else Restart.NO,
                    tuple(math.nan if figure is None else figure for figure in figures),
                    self._stretches.pop(row.line, None),
                )
        assert not self._stretches, "a row that was to carry plain rows was set aside"

    def use_fast_reader(self) -> None:
        """Unless the log has the further columns of flowd's own exports."""
        is_timed = any(own.is_timed for own in self._tags.values())
        if not (is_timed or self._elapsed or self._restart or any(self._shapes)):
            self._stream.fast_reader = self._read_fast

    def _read_fast(self, block: RowBlock) -> Iterator[Row]:
        from flowd.logs.fast_reader import (
            read_plain_rows,  # Arrow takes longer to load than a short log to read.
        )

        width = len(self._stream.header.row.cells)
        return read_plain_rows(block, width, self._clock, self._tags, self._stretches)

    def _restart_in(self, row: Row, column: Column) -> Restart:
        if (word := row.cells[column.position].upper()) not in Restart.__members__:
            fix = "is unknown; use one of: no, process, machine"
            raise self._stream.header.cell_problem(row, column, fix)
        return Restart[word]


def long_entries(
    station: Station, stream: TableStream, options: LogOptions, clock: TimeColumn
) -> Iterator[LogRow]:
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

    def sample(row: Row, tag: str, symbol: str) -> LoggedSample:
        if (found := number(row)) is None:
            notes.add(NO_NUMBER, row.line, names[tag])
            return MISSING
        if (tag, symbol) not in conversions:
            try:
                unit = parse_unit(symbol) if symbol else value.unit
                conversions[tag, symbol] = conversion(station, tag, unit)
            except ValueError as error:
                raise InputError(f"{header.path}: line {row.line}: {tag}: {error}") from None
        verdict = quality_of(row.cells[quality.position]) if quality else ReadStatus.GOOD
        if verdict != ReadStatus.GOOD:
            notes.add(NOT_GOOD, row.line, names[tag])
        return LoggedSample(conversions[tag, symbol](found), verdict)

    unseen = dict(names)
    for row in stream.rows(short_allowed=True):
        cell = row.cells[named.position]
        name, symbol = (cell, "") if cell in tags_of else split_header(cell)
        if not (tags := tags_of.get(name) or tags_of.get(loosely(name))):
            notes.add("rows of tags that no meter reads were passed over", row.line)
        elif (time := clock(row, tags[0])) is not None:
            symbol = (units and row.cells[units.position]) or symbol
            yield LogRow(row.line, time, {place[tag]: sample(row, tag, symbol) for tag in tags})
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
