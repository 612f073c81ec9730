"""The one reader of users' tables."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from flowd.errors import InputError
from flowd.jit import Floats
from flowd.units import PRESSURE, Dimension, Unit, parse_unit

_HEADER_WITH_UNIT = re.compile(r"(.*?)\s*\[(.*)\]")
_NUMBER_WITH_COMMA = re.compile(r"[-+]?[\d.]*,[\d.,]+(?:[eE][-+]?\d+)?")


def parse_number(cell: str) -> float | None:
    """The number in a cell, or None if it holds anything else."""
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        return None


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


class Row(NamedTuple):
    line: int
    cells: list[str]


class Column(NamedTuple):
    position: int
    header: str
    unit: Unit | None


@dataclass(frozen=True)
class Header:
    """A table's first row. A name may be followed by a unit: `flow [m3/h]`."""

    path: Path
    cells: list[str]

    def find(self, name: str) -> Column | None:
        """The column with this name, or failing that with this name in another case."""
        for fold in (str, str.casefold):
            found = [
                position
                for position, cell in enumerate(self.cells)
                if {fold(name), fold(inert(name))} & {fold(cell), fold(_without_unit(cell))}
            ]
            if len(found) > 1:
                raise InputError(f'{self.path}: has {len(found)} columns "{name}"; keep one')
            if found:
                return self._column(found[0], name)
        return None

    def require(self, name: str) -> Column:
        if column := self.find(name):
            return column
        # Only a difference of punctuation is pointed out: TT-301 is near KT-301, but no stand-in.
        similar = [cell for cell in self.cells if _letters(cell) == _letters(name)]
        mend = (
            f'rename "{similar[0]}"' if similar else "add it, and remove any rows above the header"
        )
        raise InputError(f'{self.path}: has no column "{name}" in its first row; {mend}')

    def problem(self, column_header: str, message: object) -> InputError:
        return InputError(f'{self.path}: column "{column_header}": {message}')

    def cell_problem(self, row: Row, column: Column, message: str) -> InputError:
        cell = row.cells[column.position]
        return InputError(
            f'{self.path}: line {row.line}: column "{column.header}": "{cell}" {message}'
        )

    def _column(self, position: int, name: str) -> Column:
        cell = self.cells[position]
        match = _HEADER_WITH_UNIT.fullmatch(cell)
        if match is None or cell.casefold().endswith(name.casefold()):
            return Column(position, cell, None)
        try:
            return Column(position, cell, parse_unit(match[2]))
        except ValueError as error:
            raise self.problem(cell, error) from None


def _letters(header: str) -> str:
    return re.sub(r"[\W_]", "", _without_unit(header)).casefold()


def _without_unit(header: str) -> str:
    match = _HEADER_WITH_UNIT.fullmatch(header)
    return match[1] if match else header


def parse_table(path: Path, text: TextIO) -> tuple[Header, Iterator[Row]]:
    """A CSV file's header, and its other rows as they are read. Blank rows are passed over."""
    rows = _rows(path, text)
    first = next(rows, None)
    if first is None:
        raise InputError(f"{path}: is empty; it needs a header row and rows of data")
    if len(first.cells) == 1:
        raise InputError(
            f"{path}: line {first.line}: is not a header; start with the columns' names, "
            "separated by commas, semicolons or tabs"
        )
    return Header(path, first.cells), rows


def _rows(path: Path, text: TextIO) -> Iterator[Row]:
    start = []
    for line in text:
        start.append(line)
        if line.strip():
            break
    delimiter = max(",;\t", key="".join(start[-1:]).count)
    reader = csv.reader(chain(start, text), delimiter=delimiter, skipinitialspace=True)
    width = None
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if not any(cells):
                continue
            width = width or len(cells)
            # With a cell too many or too few, no value can be trusted to be in its column.
            if len(cells) != width:
                raise InputError(
                    f"{path}: line {reader.line_num}: has {len(cells)} cells where the header has "
                    f"{width}; look for a stray or missing separator"
                )
            if delimiter != "," and any(map(_NUMBER_WITH_COMMA.fullmatch, cells)):
                raise InputError(
                    f"{path}: line {reader.line_num}: has a comma in a number; "
                    "save it with decimal points and no thousands separators"
                )
            yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}; save it as CSV") from None


class Table:
    """A small table of numbers, such as a calibration, read whole."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.header, rows = parse_table(path, io.StringIO(text, newline=""))
        self._rows = list(rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return self.header.find(name) is not None

    def numbers(self, name: str) -> tuple[Floats, Unit]:
        """A column as it is written, and its unit."""
        column = self.header.require(name)
        numbers = np.empty(len(self))
        for index, row in enumerate(self._rows):
            number = parse_number(row.cells[column.position])
            if number is None or not math.isfinite(number):
                raise self.header.cell_problem(
                    row, column, "is not a number; write one such as 12.5"
                )
            numbers[index] = number
        return numbers, column.unit or parse_unit("")

    def texts(self, name: str, *, blank_allowed: bool = False) -> list[str]:
        column = self.header.require(name)
        for row in self._rows:
            if not (row.cells[column.position] or blank_allowed):
                raise self.header.cell_problem(row, column, "is blank; fill in every row")
        return [row.cells[column.position] for row in self._rows]

    def percentages(self, name: str) -> Floats:
        """As fractions."""
        numbers, unit = self.numbers(name)
        if unit.symbol != "%":
            raise self.header.problem(name, f'give it in per cent, headed "{name} [%]"')
        return numbers / 100

    def differences(self, name: str, dimension: Dimension) -> Floats:
        """In SI, without the offset of a unit such as degC."""
        numbers, unit = self.numbers(name)
        with self._blaming(name):
            return numbers * unit.require(dimension).scale

    def in_unit(self, name: str, wanted: Unit, atmospheric_pressure: float | None) -> Floats:
        """A column that is in this unit unless its header says otherwise."""
        numbers, unit = self.numbers(name)
        with self._blaming(name):
            return np.asarray(
                wanted.convert(numbers, unit, atmospheric_pressure) if unit.symbol else numbers
            )

    def positive(self, name: str, dimension: Dimension, *, zero_allowed: bool = False) -> Floats:
        """A column of positive quantities, in SI."""
        return self._in_si(name, lambda unit: unit.require(dimension), zero_allowed)

    def absolute_pressure(self, name: str, atmospheric_pressure: float | None) -> Floats:
        """A column of static pressures, in absolute pascals."""
        return self._in_si(
            name, lambda unit: unit.require(PRESSURE).made_absolute(atmospheric_pressure), False
        )

    def place(self, index: int) -> str:
        """The file and the line of the data row with this index."""
        return f"{self.path}: line {self._rows[index].line}"

    def problem(self, index: int, message: str) -> InputError:
        return InputError(f"{self.place(index)}: {message}")

    @contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise self.header.problem(self.header.require(name).header, error) from None

    def _in_si(self, name: str, checked: Callable[[Unit], Unit], zero_allowed: bool) -> Floats:
        numbers, unit = self.numbers(name)
        column = self.header.require(name)
        with self._blaming(name):
            values: Floats = checked(unit).to_si(numbers)
        for row, value in zip(self._rows, values, strict=True):
            if value < 0 or (value == 0 and not zero_allowed):
                raise self.header.cell_problem(row, column, "is too low; give a value above zero")
        return values
