"""A table's columns: their names, and the units that are stated for them."""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from flowd.errors import InputError
from flowd.inputs.tables.rows import Row
from flowd.inputs.units import Unit, parse_unit, unit_in

_BRACKETED = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))", re.DOTALL)
# What loggers add to a name, and which does not make it another quantity.
_PADDING = re.compile(
    r"(?:[\s_.,:/-]*[(\[]?(?:value ?y|value|val|pv|cv|avg|average|mean|smp|wert|k ?= ?2)[)\]]?"
    r"(?![^\W_]))*",
    re.IGNORECASE,
)


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


class Column(NamedTuple):
    position: int
    header: str
    unit: Unit | None


def split_header(cell: str) -> tuple[str, str]:
    """The name, and what stands in brackets after it."""
    match = _BRACKETED.fullmatch(cell) if cell.endswith(("]", ")")) and len(cell) < 1000 else None
    return (match[1], (match[2] or match[3] or "").strip()) if match else (cell, "")


def unbracketed(cell: str) -> str:
    return cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()", "<>", "{}") else cell


def loosely(name: str) -> str:
    """A name folded, to be the same for "K factor" and "k_factor"."""
    composed = unicodedata.normalize("NFC", name)
    return re.sub(r"[\s_\u2010-\u2013-]+", " ", composed).strip("# \u200b\ufeff").casefold()


def letters(header: str) -> str:
    """A name's letters and digits: the same for "Data Quality" and "DataQuality"."""
    return re.sub(r"[\W_]", "", split_header(header)[0]).casefold()


def trimmed(cells: list[str]) -> list[str]:
    """The cells without the blank ones at the end."""
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def unit_at_end(text: str) -> str:
    """Of a name or a description, or nothing.

    >>> [unit_at_end(text) for text in ("Inlet kPa(g)", "Gas temp (F)", "DP_in_H2O", "Inlet")]
    ['kPa(g)', 'F', 'in_H2O', '']
    """
    tails = (text[found.end() :] for found in re.finditer(r"[\s_,:]+|(?=[(\[])", text[:200]))
    return next((tail for tail in map(unbracketed, tails) if unit_in(tail)), "")


def one_unit(symbols: Sequence[str]) -> Unit | None:
    """What all these statements of a column's unit say. Raises ValueError."""
    units = [unit for unit in map(parse_unit, symbols) if unit.symbol]
    fullest = max(units, key=lambda unit: (bool(unit.reference), unit.symbol != "F"), default=None)
    for unit in units:
        if fullest and not unit.same_as(fullest):
            raise ValueError(f'is stated to be in "{fullest.symbol}" and in "{unit.symbol}"')
    return fullest


@dataclass(frozen=True)
class Header:
    """A name may be followed by a unit: `flow [m3/h]`, `flow (m3/h)` or `flow m3/h`."""

    path: Path
    row: Row
    unit_cells: Mapping[int, Sequence[str]] = field(default_factory=dict)
    """What the rows near the header give as each column's unit."""

    def exact_position(self, name: str) -> int | None:
        """Of the column with this name, or failing that with this name in another case."""
        for fold, index in self._indexes:
            if found := index.get(fold(name)) or index.get(fold(inert(name))):
                return self._only(name, sorted(found))
        return None

    def position(self, name: str) -> int | None:
        """Failing the exact one, that of a column such as `flow m3/h` or `flow_Avg`."""
        if (exact := self.exact_position(name)) is not None:
            return exact
        found = [at for at, rest in self.starting_with(name) if _unit_after_name(rest) is not None]
        return self._only(name, found) if found else None

    def starting_with(self, name: str) -> Iterator[tuple[int, str]]:
        """The columns whose header goes on after this name, each with the rest of it."""
        start = loosely(name)
        for at in range(bisect_left(self._sorted, (start, 0)), len(self._sorted)):
            folded, position = self._sorted[at]
            if not folded.startswith(start):
                return
            if folded != start and (rest := _after(name, self.row.cells[position])):
                yield position, rest

    def symbols(self, position: int, name: str) -> list[str]:
        """Each statement of the unit of the column that was found by this name."""
        cell, in_rows = self.row.cells[position], list(self.unit_cells.get(position, ()))
        is_all_name = loosely(cell).endswith(loosely(name))
        own = _unit_after_name(_after(name, cell)) or split_header(cell)[1]
        if _PADDING.fullmatch(own):
            return in_rows
        try:
            parse_unit(own)
        except ValueError:
            if is_all_name or in_rows:  # The brackets hold a part of the name, or a remark.
                return in_rows
        return [own, *in_rows]

    def find(self, name: str) -> Column | None:
        if (position := self.position(name)) is None:
            return None
        cell = self.row.cells[position]
        try:
            return Column(position, cell, one_unit(self.symbols(position, name)))
        except ValueError as error:
            raise self.problem(cell, error) from None

    def column(self, position: int) -> Column:
        """Without regard to its unit."""
        return Column(position, self.row.cells[position], None)

    def missing(self, name: str, fix: str = "add it") -> InputError:
        # Only a difference of punctuation is pointed out: TT-301 is near KT-301, but no stand-in.
        for cell in self.row.cells:
            if letters(cell) == letters(name):
                fix = f'rename "{cell}"'
        return InputError(f'{self.path}: line {self.row.line}: has no column "{name}"; {fix}')

    def problem(self, column_header: str, message: object) -> InputError:
        return InputError(f'{self.path}: column "{column_header}": {message}')

    def cell_problem(self, row: Row, column: Column, message: object) -> InputError:
        cell = row.cells[column.position][:100]
        return InputError(
            f'{self.path}: line {row.line}: column "{column.header}": "{cell}" {message}'
        )

    def _only(self, name: str, positions: list[int]) -> int:
        if len(positions) > 1:
            headers = ", ".join(f'"{self.row.cells[at]}"' for at in positions[:4])
            raise InputError(
                f'{self.path}: has {len(positions)} columns "{name}" ({headers}); keep one'
            )
        return positions[0]

    @cached_property
    def _sorted(self) -> list[tuple[str, int]]:
        return sorted((loosely(cell), at) for at, cell in enumerate(self.row.cells))

    @cached_property
    def _indexes(self) -> list[tuple[Callable[[str], str], dict[str, set[int]]]]:
        indexes: list[tuple[Callable[[str], str], dict[str, set[int]]]] = [(str, {}), (loosely, {})]
        for fold, index in indexes:
            for position, cell in enumerate(self.row.cells):
                for name in (cell, split_header(cell)[0]):
                    index.setdefault(fold(name), set()).add(position)
        return indexes


def _after(name: str, cell: str) -> str:
    if cell == name or split_header(cell)[0] == name:
        return cell[len(name) :]
    words = r"[\s_\u2010-\u2013-]+".join(map(re.escape, loosely(name).split()))
    found = re.match(rf"[#\s_]*{words}(?![^\W_])", cell, re.IGNORECASE)
    return cell[found.end() :] if found else ""


def _unit_after_name(rest: str) -> str | None:
    """Blank if there is only padding. None if the rest makes it another name."""
    if re.fullmatch(r"-\w|[\s_.]*min", rest, re.IGNORECASE):  # TT-1-C is a third transmitter.
        return None
    tail = _PADDING.sub("", rest, count=1).lstrip(" \t\r\n\xa0_,:/")
    if not tail or unbracketed(tail) != tail:
        return unbracketed(tail)
    return next((each for each in (tail, tail.removeprefix("in ")) if unit_in(each)), None)
