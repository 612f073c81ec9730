"""What the cells of a log say of a signal: its value, its unit, its quality and its age."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from flowd.engine import ReadStatus
from flowd.inputs import TIME, unit_in
from flowd.inputs.tables import AmbiguousError, Column, NumberReader, Row, TableStream, split_cell
from flowd.logs.columns import LogColumns
from flowd.logs.qualities import QualityColumn
from flowd.logs.rows import MISSING, LoggedSample
from flowd.logs.stated_units import Conversion, LoggedUnit

NO_NUMBER = "cells without a number were taken as missing samples"
NOT_GOOD = "samples were not of good quality"
UNKNOWN_QUALITY = "samples had a quality that is not understood, and are bad; see --good"
_GOOD = ReadStatus.GOOD  # Looked up once, and not for each cell.
_ODD_NUMBER = "numbers that are written unlike the others were taken as missing samples"
_ODD_UNIT = "values in a unit that does not fit were taken as missing samples"


def number_in(stream: TableStream, column: Column) -> Callable[[Row], float | None]:
    read, position = stream.number_reader(column), column.position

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


def usual_symbol(cells: Sequence[str]) -> str:
    """What follows the number in most of the cells that have one."""
    found = Counter(symbol for number, symbol in map(split_cell, cells[:200]) if number)
    return found.most_common(1)[0][0] if found else ""


class TagColumns:
    """Reads one signal's sample from a row."""

    def __init__(
        self,
        columns: LogColumns,
        tag: str,
        column: Column,
        reader: NumberReader,
        stated: Sequence[str],
        cells: Sequence[str],
    ) -> None:
        """The header has `stated` its unit, and `cells` are its first values."""
        self.tag, self.column, self.reader, self._stream = tag, column, reader, columns.stream
        self._usual = usual_symbol(cells)
        if not stated and unit_in(self._usual):  # A bare number among them is in that unit too.
            stated = [self._usual]
        self.unit = LoggedUnit(columns, tag, column.header, stated)
        self.qualities: list[QualityColumn] = []
        self.unit_column: Column | None = None
        self.timings: list[Callable[[Row], float]] = []
        """Its age and its window, if the log has either."""
        self._carried = ""

    def read(self, row: Row, symbol: str = "") -> LoggedSample | None:
        """None if there is no sample. `symbol` is a unit that the row gives in another place."""
        cell, label = row.cells[self.column.position], self.column.header
        try:
            number, own = self.reader.with_symbol(cell)
        except ValueError as error:
            return self._set_aside(row, _ODD_NUMBER, self.column, error)
        if self.unit_column:
            self._carried = row.cells[self.unit_column.position] or self._carried
        quality = self._quality(row) if self.qualities else _GOOD
        is_bare = not (own or symbol or self._carried or self.timings)
        if is_bare and number is not None and quality == _GOOD:
            return LoggedSample(self.unit.convert(number))
        if own and own != self._usual and not unit_in(own):  # Such as "404 Not Found".
            number = None
        if number is None:
            if not cell and quality == ReadStatus.GOOD:
                return None
            self._stream.notes.add(NO_NUMBER, row.line, label)
            return MISSING
        convert: Conversion = self.unit.convert
        if self.unit.is_given:
            symbol = "" if own == self._usual else own
        else:
            symbol = own or self._carried or symbol
        if symbol:
            try:
                convert = self.unit.of_cell(symbol)
            except ValueError as error:
                column = self.column if own else self.unit_column or self.column
                self._carried = ""
                return self._set_aside(row, _ODD_UNIT, column, error)
        if quality != ReadStatus.GOOD:
            self._stream.notes.add(NOT_GOOD, row.line, label)
        return LoggedSample(convert(number), quality, *[read(row) for read in self.timings])

    def _quality(self, row: Row) -> ReadStatus:
        """The worst that any column gives."""
        worst: ReadStatus = _GOOD
        for each in self.qualities:
            verdict = each.verdict(row.cells[each.column.position])
            if verdict == _GOOD:
                continue
            if verdict is None:
                self._stream.notes.add(UNKNOWN_QUALITY, row.line, each.column.header)
            if verdict is None or verdict == ReadStatus.BAD:
                return ReadStatus.BAD
            worst = max(worst, verdict)
        return worst

    def _set_aside(self, row: Row, what: str, column: Column, error: ValueError) -> LoggedSample:
        message = f"cannot be used: {error}" if what == _ODD_UNIT else error
        problem = self._stream.header.cell_problem(row, column, message)
        if isinstance(error, AmbiguousError):
            raise problem from None
        self._stream.set_aside(what, row.line, problem, self.column.header)
        return MISSING
