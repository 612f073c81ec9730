"""Notices a sheet that lists several meters or wells under the same columns."""

import re
from collections.abc import Callable

from flowd.errors import InputError
from flowd.inputs.tables import Row, holds_values, letters, loosely
from flowd.logs.columns import LogColumns

_NAMES_A_METER = re.compile(r"(meter|meterrun|well|site|station|lease)(name|id|no|nr|number|tag)?")

_NUMBERED = ("id", "no", "nr", "run", "stream", "line", "loop", "unit", "device")


class MeterGuard:
    def __init__(self, columns: LogColumns) -> None:
        self._columns = columns
        self._positions = [
            at
            for at, cell in enumerate(columns.cells)
            if _NAMES_A_METER.fullmatch(letters(cell)) and self._could_name_one(at)
        ]
        self._first: dict[tuple[int, str], str] = {}

    def leave_out(self, position: int) -> None:
        self._positions = [at for at in self._positions if at != position]

    def check(self, row: Row, series: str = "") -> None:
        """Raises InputError if the row names another meter than the first of its series did."""
        for at in self._positions:
            if cell := row.cells[at]:
                first = self._first.setdefault((at, series), cell)
                if cell != first and loosely(cell) != loosely(first):
                    raise self._problem(row.line, at, first, cell)

    def checks(self) -> list[tuple[int, Callable[[str], bool]]]:
        """The same, for the fast reader."""
        return [(at, {"", self._first.get((at, ""))}.__contains__) for at in self._positions]

    def check_lines(self, one: int, other: int) -> None:
        """Raises InputError if a column that is not read tells these two rows apart."""
        columns, width = self._columns, len(self._columns.cells)
        rows = [r.cells for r in columns.stream.sample if r.line in (one, other)]
        for at in range(min(width, 200, *map(len, rows))) if len(rows) == 2 else ():
            first, second = (cells[at] for cells in rows)
            is_name = not holds_values([first]) or letters(columns.cells[at]).endswith(_NUMBERED)
            if first and second and first != second and is_name and self._could_name_one(at):
                raise self._problem(other, at, first, second)

    def _could_name_one(self, at: int) -> bool:
        """A column of readings cannot, since it has a new number in most rows."""
        if at in self._columns.used or not self._columns.is_free(at):
            return False
        cells = self._columns.stream.cells_of(at)
        return not holds_values(cells[:1]) or len(set(cells)) <= max(1, len(cells) / 2)

    def _problem(self, line: int, at: int, first: str, second: str) -> InputError:
        name = self._columns.cells[at]
        return InputError(
            f'{self._columns.header.path}: line {line}: column "{name}" has "{second[:60]}" after '
            f'"{first[:60]}", so the rows may be of several meters; choose one, like --where '
            f'"{name}={first[:60]}", or if they are all of one, give --ignore "{name}"'
        )
