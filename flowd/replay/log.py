"""Reads a log as snapshots, a block of rows at a time."""

import math
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from enum import IntEnum
from itertools import islice
from typing import Any
from zoneinfo import ZoneInfo

import structlog

from flowd.engine.intervals import shape_columns
from flowd.engine.snapshot import Restart, Sample, Snapshot, to_microseconds
from flowd.errors import InputError
from flowd.station.model import Station
from flowd.tables import Column, Header, Row, parse_number
from flowd.units import TIME

_log = structlog.get_logger()


class LogReader:
    def __init__(self, station: Station, header: Header) -> None:
        self._station = station
        self._header = header
        self._zone = ZoneInfo(station.settings.timezone)
        self._time = header.require("time")
        self._elapsed = header.find("elapsed")
        self._restart = header.find("restart")
        self._shapes = list(map(header.find, shape_columns(station)))
        self._first_time: int | None = None
        self._last_elapsed = -math.inf
        self._unreadable: Counter[str] = Counter()
        self._first_unreadable: dict[str, Row] = {}

        metered = station.metered_tags()
        problems: list[str] = []
        self._signals: list[tuple[int, str, Column, list[Column | None]]] = []
        for index, tag in enumerate(station.signals):
            if tag in metered:
                try:
                    value = header.require(tag)
                    self._in_signal_unit(tag, value, 0.0)
                except InputError as error:
                    problems += error.problems
                    continue
                parts = [header.find(f"{tag}.{part}") for part in ("quality", "age", "window")]
                self._signals.append((index, tag, value, parts))
        if problems:
            raise InputError(*problems)

    @property
    def is_export(self) -> bool:
        """Whether flowd wrote this log, with its own clock beside the time."""
        return self._elapsed is not None

    def snapshots(self, rows: Iterator[Row], block_size: int) -> Iterator[Snapshot]:
        while block := list(islice(rows, block_size)):
            yield self._snapshot(block)
        if self._first_time is None:
            raise InputError(f"{self._header.path}: has no rows under its header; add some")
        for header, count in self._unreadable.items():
            _log.warning(
                "cells without a number were taken as missing samples",
                file=str(self._header.path),
                column=header,
                cells=count,
                first_line=self._first_unreadable[header].line,
            )

    def _snapshot(self, block: list[Row]) -> Snapshot:
        snapshot = Snapshot.empty(len(block), len(self._station.signals), len(self._shapes))
        for index, row in enumerate(block):
            snapshot.time[index], snapshot.elapsed[index] = self._clocks(row)
            snapshot.restart[index] = self._choice(row, self._restart, Restart.NO)
        for index, tag, value, (quality, age, window) in self._signals:
            numbers = [self._sample(row, value) for row in block]
            snapshot.value[:, index] = [math.nan if n is None else n for n in numbers]
            snapshot.value[:, index] = self._in_signal_unit(tag, value, snapshot.value[:, index])
            snapshot.quality[:, index] = [
                Sample.BAD if number is None else self._choice(row, quality, Sample.GOOD)
                for row, number in zip(block, numbers, strict=True)
            ]
            for column, seconds in ((age, snapshot.age), (window, snapshot.window)):
                if column:
                    seconds[:, index] = [self._seconds(row, column) for row in block]
        for index, column in enumerate(self._shapes):
            if column:
                snapshot.shapes[:, index] = [self._sample(row, column) for row in block]
        return snapshot

    def _clocks(self, row: Row) -> tuple[int, float]:
        time = self._instant(row)
        if self._first_time is None:
            self._first_time = time
        if self._elapsed:
            elapsed = self._seconds(row, self._elapsed)
        else:
            elapsed = (time - self._first_time) / 1e6
        if elapsed <= self._last_elapsed:
            raise self._header.cell_problem(
                row,
                self._elapsed or self._time,
                "is not later than the row before; sort the log, and keep one row per instant",
            )
        self._last_elapsed = elapsed
        return time, elapsed

    def _instant(self, row: Row) -> int:
        try:
            time = datetime.fromisoformat(row.cells[self._time.position])
        except ValueError:
            raise self._header.cell_problem(
                row, self._time, "is not an ISO 8601 time; write it like 2026-01-15T08:00:00Z"
            ) from None
        if time.tzinfo is None:
            time = time.replace(tzinfo=self._zone)
            if time.utcoffset() != time.replace(fold=1).utcoffset():
                raise self._header.cell_problem(
                    row,
                    self._time,
                    f"falls in a change of the clocks in {self._zone}; "
                    "write times with their offset, like 2026-10-25T02:30:00+01:00",
                )
        return to_microseconds(time)

    def _sample(self, row: Row, column: Column) -> float | None:
        number = parse_number(row.cells[column.position])
        if number is None:
            self._unreadable[column.header] += 1
            self._first_unreadable.setdefault(column.header, row)
        return number

    def _choice(self, row: Row, column: Column | None, default: IntEnum) -> IntEnum:
        """The member of the default's enumeration that a cell names."""
        if column is None:
            return default
        choices = type(default).__members__
        if (choice := choices.get(row.cells[column.position].upper())) is None:
            mend = f"is unknown; use one of: {', '.join(choices).lower()}"
            raise self._header.cell_problem(row, column, mend)
        return choice

    def _seconds(self, row: Row, column: Column) -> float:
        number = parse_number(row.cells[column.position])
        if number is None or not 0 <= number < math.inf:
            raise self._header.cell_problem(row, column, "is no duration; give it in seconds")
        try:
            return float(column.unit.require(TIME).to_si(number)) if column.unit else number
        except ValueError as error:
            raise self._header.problem(column.header, error) from None

    def _in_signal_unit(self, tag: str, column: Column, numbers: Any) -> Any:
        unit = self._station.signals[tag].unit
        if column.unit is None:
            return numbers
        try:
            return unit.convert(numbers, column.unit, self._station.settings.atmospheric_pressure)
        except ValueError as error:
            raise self._header.problem(column.header, error) from None
