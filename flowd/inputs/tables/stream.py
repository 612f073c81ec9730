"""A table of any size: its header, and its rows as they are read."""

import csv
import io
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Literal, TypeVar

from flowd.inputs.errors import InputError
from flowd.inputs.tables import limits
from flowd.inputs.tables.block import RowBlock, rows_of
from flowd.inputs.tables.delimited import find_delimiter, lines_in, pieces_of
from flowd.inputs.tables.header import (
    Column,
    Header,
    Row,
    header_among,
    holds_values,
    trimmed,
    with_units,
)
from flowd.inputs.tables.notes import Notes
from flowd.inputs.tables.numbers import NumberReader, marks_shown
from flowd.inputs.tables.text import chunks_of, open_binary, open_without_waiting
from flowd.inputs.tables.typed import typed_pieces

_Item = TypeVar("_Item", str, Row)
_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}
_SAMPLE_ROWS, _SAMPLE_SIZE = 1000, 500_000


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """What a file cannot always show by itself."""

    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None


class TableStream:
    def __init__(
        self,
        path: Path,
        pieces: Iterator[Row | RowBlock],
        delimiter: str | None,
        expected: Collection[str],
        dialect: Dialect | None,
    ) -> None:
        """Without a `dialect`, the user has no options, and messages do not speak of any."""
        self.notes = Notes(path)
        self._delimiter, self._dialect = delimiter, dialect
        self.fast_reader: Callable[[RowBlock], Iterator[Row]] | None = None
        """Once it is set, it gets each block of rows, and returns those that it leaves."""
        self._rest = (row for piece in pieces for row in self._left_of(piece) if any(row.cells))
        sample = _sample(self._rest)
        if not sample:
            raise InputError(f"{path}: is empty; it needs a header row and rows of data")
        at = header_among(sample, expected)
        names, self.sample = sample[at], sample[at + 1 :]
        self._names = trimmed(names.cells)
        if len(self._names) < 2:
            raise InputError(
                f"{path}: has no header; start with the columns' names, "
                "separated by commas, semicolons or tabs"
            )
        if len(names.cells) > limits.COLUMNS:
            raise InputError(f"{path}: has over {limits.COLUMNS:,} columns; export fewer")
        for title in sample[:at]:
            self.notes.add("rows above the header were passed over", title.line)
        if self.sample and (merged := with_units(names, self.sample[0])):
            names, self.sample = merged, self.sample[1:]
        self.header = Header(path, names)

    def rows(self, *, short_allowed: bool = False) -> Iterator[Row]:
        """Each is as wide as the header."""
        width, least = len(self.header.row.cells), len(self._names)
        for row in chain(self.sample, self._rest):
            cells, count = row.cells, len(row.cells)
            if cells[:least] == self._names:
                self.notes.add("repeats of the header were passed over", row.line)
            elif is_summary(cells[0]):
                self.notes.add("rows of totals or means were passed over", row.line)
            elif count == width:
                yield row
            elif self._delimiter is None or (count >= least and not any(cells[width:])):
                yield Row(row.line, (cells + [""] * width)[:width])
            elif cells[0].startswith("#") or (count == 1 and not holds_values(cells)):
                self.notes.add("remarks were passed over", row.line)
            elif count < least and short_allowed:
                self.notes.add("rows with too few cells were set aside", row.line)
            else:  # No value can be trusted to be in its column.
                raise InputError(
                    f"{self.header.path}: line {row.line}: has {count} cells where the header has "
                    f"{width}; look for a stray or missing separator"
                )

    def number_reader(self, column: Column) -> NumberReader:
        """The decimal mark is the one that the column shows, or else all the others."""
        place = slice(column.position, column.position + 1)
        cells = [cell for row in self.sample for cell in row.cells[place]]
        mark = own.most_common(1)[0][0] if (own := marks_shown(cells)) else self._common_mark
        if not own and mark == "." and self._delimiter != "," and "," in "".join(cells):
            mark = None  # A point in another column is too little to make 60,123 thousands.
        if self._dialect and self._dialect.decimal:
            mark = {"point": ".", "comma": ","}[self._dialect.decimal]
        fix = "write it without thousands separators, or with a fourth decimal"
        return NumberReader(
            mark,
            point_is_usual=self._delimiter != ";" and "," not in self._marks,
            fix="say which with --decimal point or --decimal comma" if self._dialect else fix,
        )

    def _left_of(self, piece: Row | RowBlock) -> Iterator[Row]:
        return (
            self.fast_reader(piece)
            if self.fast_reader and isinstance(piece, RowBlock)
            else rows_of([piece])
        )

    @property
    def _common_mark(self) -> str | None:
        return next(iter(self._marks)) if len(self._marks) == 1 else None

    @cached_property
    def _marks(self) -> Counter[str]:
        return marks_shown(cell for row in self.sample for cell in row.cells)


class OpenTable:
    def __init__(self, stream: TableStream, binary: io.BufferedReader) -> None:
        self.stream, self._binary = stream, binary

    def share_read(self) -> float:
        with suppress(OSError, ValueError, ZeroDivisionError):  # A pipe, or it has been read.
            return self._binary.tell() / os.fstat(self._binary.fileno()).st_size
        return 1.0 if self._binary.closed else 0.0


@contextmanager
def open_table(path: Path, expected: Collection[str], dialect: Dialect) -> Iterator[OpenTable]:
    """The `expected` names help to tell the header from the rows above it."""
    with open_binary(path) as binary:
        if pieces := typed_pieces(path, binary, dialect.sheet):
            stream = TableStream(path, pieces, None, expected, dialect)
        else:
            stream = parse_text(path, chunks_of(path, binary, dialect.encoding), expected, dialect)
        yield OpenTable(stream, binary)


def table_as_text(path: Path) -> str:
    """A small table of any format as CSV, with each row on the line that it had."""
    text = io.StringIO()
    with open_without_waiting(path) as binary:
        pieces = typed_pieces(path, binary, None)
        for part in _as_csv(path, rows_of(pieces)) if pieces else chunks_of(path, binary, None):
            if text.write(part) and text.tell() > limits.READ_WHOLE:
                raise limits.too_large(path)
    return text.getvalue()


def _as_csv(path: Path, rows: Iterator[Row]) -> Iterator[str]:
    kept, size = [], 0
    for row in rows:
        kept.append([" ".join(cell.split()) for cell in trimmed(row.cells)])
        if (size := size + 8 + sum(map(len, row.cells)) + len(row.cells)) > limits.READ_WHOLE:
            raise limits.too_large(path)
    width = max(map(len, kept), default=0)
    for cells in kept:
        csv.writer(line := io.StringIO()).writerow(cells + [""] * (width - len(cells)))
        yield line.getvalue()


def parse_text(
    path: Path,
    chunks: Iterator[str],
    expected: Collection[str] = (),
    dialect: Dialect | None = None,
) -> TableStream:
    """Each chunk of the text holds whole lines."""
    lines = lines_in(next(chunks, ""))
    if lines and lines[0].strip('"\r\n')[:-1].lower() == "sep=":  # Excel's own hint.
        lines[0] = "\n"
    delimiter = find_delimiter(path, _sample(iter(lines)), expected)
    pieces = pieces_of(path, chain(["".join(lines)], chunks), delimiter)
    return TableStream(path, pieces, delimiter, expected, dialect)


def is_summary(first_cell: str) -> bool:
    return first_cell.rstrip(":").lower() in _SUMMARIES


def _sample(items: Iterator[_Item]) -> list[_Item]:
    sample, size = [], 0
    for item in items:
        sample.append(item)
        size += len(item) if isinstance(item, str) else sum(map(len, item.cells)) + len(item.cells)
        if len(sample) >= _SAMPLE_ROWS or (size > _SAMPLE_SIZE and len(sample) >= 20):
            break
    return sample
