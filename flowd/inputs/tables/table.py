"""A small table, read whole and checked column by column."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from flowd.inputs.errors import InputError
from flowd.inputs.tables.stream import parse_text
from flowd.inputs.units import PRESSURE, Dimension, Unit, parse_unit
from flowd.jit import Floats


class Table:
    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self._stream = parse_text(path, iter([text]))
        self.header, self._rows = self._stream.header, list(self._stream.rows())
        self._stream.notes.log()

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return self.header.position(name) is not None

    def numbers(self, name: str) -> tuple[Floats, Unit]:
        """A column as it is written, and its unit."""
        column = self.header.require(name)
        numbers, read = np.empty(len(self)), self._stream.number_reader(column)
        sign = " %" if column.unit and column.unit.symbol == "%" else ""
        for index, row in enumerate(self._rows):
            try:
                number = read(row.cells[column.position].rstrip(sign))
            except ValueError as error:
                raise self.header.cell_problem(row, column, error) from None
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
