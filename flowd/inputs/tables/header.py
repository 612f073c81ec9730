"""A table's columns, and which row names them."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from flowd.inputs.errors import InputError
from flowd.inputs.tables.numbers import marks_that_fit
from flowd.inputs.units import Unit, parse_unit

_BRACKETED = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))", re.DOTALL)
_DATE_OR_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b|\d{4}-\d\d-\d\dT|.*\d:\d\d")
_ROWS_ABOVE = 200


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


def split_header(cell: str) -> tuple[str, str]:
    """The name, and what stands in brackets after it."""
    match = _BRACKETED.fullmatch(cell) if cell.endswith(("]", ")")) and len(cell) < 1000 else None
    return (match[1], (match[2] or match[3] or "").strip()) if match else (cell, "")


def loosely(name: str) -> str:
    """The same for "K factor" and "k_factor"."""
    return re.sub(r"[\s_-]+", " ", name).casefold()


@dataclass(frozen=True)
class Header:
    """A name may be followed by a unit: `flow [m3/h]` or `flow (m3/h)`."""

    path: Path
    row: Row

    def position(self, name: str) -> int | None:
        """Of the column with this name, or failing that with this name in another case."""
        for fold, index in self._indexes:
            found = index.get(fold(name)) or index.get(fold(inert(name)), set())
            if len(found) > 1:
                raise InputError(f'{self.path}: has {len(found)} columns "{name}"; keep one')
            if found:
                return min(found)
        return None

    def find(self, name: str) -> Column | None:
        if (position := self.position(name)) is None:
            return None
        cell = self.row.cells[position]
        # A name that ends in brackets has no unit, unless the user gave it with one.
        symbol = split_header(cell)[1]
        try:
            return Column(position, cell, parse_unit(symbol) if symbol not in ("", "-") else None)
        except ValueError as error:
            if loosely(cell).endswith(loosely(name)):
                return Column(position, cell, None)
            raise self.problem(cell, error) from None

    def require(self, name: str, fix: str = "add it") -> Column:
        if column := self.find(name):
            return column
        # Only a difference of punctuation is pointed out: TT-301 is near KT-301, but no stand-in.
        for cell in self.row.cells:
            if _letters(cell) == _letters(name):
                fix = f'rename "{cell}"'
        raise InputError(f'{self.path}: line {self.row.line}: has no column "{name}"; {fix}')

    def problem(self, column_header: str, message: object) -> InputError:
        return InputError(f'{self.path}: column "{column_header}": {message}')

    def cell_problem(self, row: Row, column: Column, message: object) -> InputError:
        cell = row.cells[column.position][:100]
        return InputError(
            f'{self.path}: line {row.line}: column "{column.header}": "{cell}" {message}'
        )

    @cached_property
    def _indexes(self) -> list[tuple[Callable[[str], str], dict[str, set[int]]]]:
        indexes: list[tuple[Callable[[str], str], dict[str, set[int]]]] = [(str, {}), (loosely, {})]
        for fold, index in indexes:
            for position, cell in enumerate(self.row.cells):
                for name in (cell, split_header(cell)[0]):
                    index.setdefault(fold(name), set()).add(position)
        return indexes


def _letters(header: str) -> str:
    return re.sub(r"[\W_]", "", split_header(header)[0]).casefold()


def trimmed(cells: list[str]) -> list[str]:
    """Without the blank ones at the end."""
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def holds_values(cells: Sequence[str]) -> int:
    """How many of the cells are numbers, dates or times."""
    return sum(bool(marks_that_fit(c.rstrip(" %")) or _DATE_OR_TIME.match(c[:60])) for c in cells)


def header_among(rows: Sequence[Row], expected: Collection[str]) -> int:
    """The index of the row with the most names that are expected, and then with the most names."""
    wanted = set(map(loosely, expected))

    def score(index: int) -> tuple[int, int]:
        cells = [cell for cell in rows[index].cells if cell]
        known = {loosely(split_header(cell)[0]) for cell in cells} & wanted
        return len(known) if len(known) > 1 else 0, len(cells) - holds_values(cells)

    return max(range(min(len(rows), _ROWS_ABOVE)), key=score)


def with_units(header: Row, below: Row) -> Row | None:
    """The header with the row below it in brackets, if that is a row of units."""
    symbols = [cell[1:-1] if cell[:1] + cell[-1:] in ("[]", "()") else cell for cell in below.cells]
    if holds_values([s for s in symbols if s != "1"]) or not any(map(_is_unit, symbols)):
        return None
    symbols += [""] * len(header.cells)
    cells = zip(header.cells, symbols, strict=False)
    return Row(
        header.line,
        [
            f"{name} [{symbol}]" if symbol not in ("", split_header(name)[1]) else name
            for name, symbol in cells
        ],
    )


def _is_unit(symbol: str) -> bool:
    try:
        return bool(parse_unit(symbol).symbol)
    except ValueError:
        return False
