"""A table of any size: its header, and its rows as they are read."""

import csv
import io
import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Literal, TypeVar

from flowd.errors import InputError
from flowd.tables import limits
from flowd.tables.header import Column, Header, Row, header_among, holds_values, with_units
from flowd.tables.notes import Notes
from flowd.tables.numbers import NumberReader, marks_shown
from flowd.tables.text import lines_of, open_binary
from flowd.tables.typed import typed_rows

_Item = TypeVar("_Item", str, Row)
_DELIMITERS = "\t;|,"  # Of two that fit equally, the comma is the likelier to be in a number.
_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}
_SAMPLE_ROWS, _SAMPLE_SIZE = 1000, 500_000


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """What a file cannot always show by itself."""

    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None


class Stream:
    def __init__(
        self,
        path: Path,
        rows: Iterator[Row],
        delimiter: str | None,
        expected: Collection[str],
        dialect: Dialect | None,
    ) -> None:
        """Without a `dialect`, the user has no options, and messages do not speak of any."""
        self.notes = Notes(path)
        self._delimiter, self._dialect = delimiter, dialect
        self._rest = (row for row in rows if any(row.cells))
        sample = _sample(self._rest)
        if not sample:
            raise InputError(f"{path}: is empty; it needs a header row and rows of data")
        at = header_among(sample, expected)
        names, self.sample = sample[at], sample[at + 1 :]
        self._names = _trimmed(names.cells)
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
            elif cells[0].rstrip(":").lower() in _SUMMARIES:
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
        mend = "write it without thousands separators, or with a fourth decimal"
        return NumberReader(
            mark,
            point_is_usual=self._delimiter != ";" and "," not in self._marks,
            mend="say which with --decimal point or --decimal comma" if self._dialect else mend,
        )

    @property
    def _common_mark(self) -> str | None:
        return next(iter(self._marks)) if len(self._marks) == 1 else None

    @cached_property
    def _marks(self) -> Counter[str]:
        return marks_shown(cell for row in self.sample for cell in row.cells)


class OpenTable:
    def __init__(self, stream: Stream, binary: io.BufferedReader) -> None:
        self.stream, self._binary = stream, binary

    def share_read(self) -> float:
        with suppress(OSError, ValueError, ZeroDivisionError):  # A pipe, or it has been read.
            return self._binary.tell() / os.fstat(self._binary.fileno()).st_size
        return 1.0 if self._binary.closed else 0.0


@contextmanager
def open_table(path: Path, expected: Collection[str], dialect: Dialect) -> Iterator[OpenTable]:
    """The `expected` names help to tell the header from the rows above it."""
    with open_binary(path) as binary:
        if rows := typed_rows(path, binary, dialect.sheet):
            stream = Stream(path, rows, None, expected, dialect)
        else:
            stream = parse_text(path, lines_of(path, binary, dialect.encoding), expected, dialect)
        yield OpenTable(stream, binary)


def table_as_text(path: Path) -> str:
    """A small table of any format as CSV, with each row on the line that it had."""
    text = io.StringIO()
    with open_binary(path) as binary:
        rows = typed_rows(path, binary, None)
        for line in _as_csv(path, rows) if rows else lines_of(path, binary, None):
            if text.write(line) and text.tell() > limits.READ_WHOLE:
                raise limits.too_large(path)
    return text.getvalue()


def _as_csv(path: Path, rows: Iterator[Row]) -> Iterator[str]:
    kept, size = [], 0
    for row in rows:
        kept.append([" ".join(cell.split()) for cell in _trimmed(row.cells)])
        if (size := size + 8 + sum(map(len, row.cells)) + len(row.cells)) > limits.READ_WHOLE:
            raise limits.too_large(path)
    width = max(map(len, kept), default=0)
    for cells in kept:
        csv.writer(line := io.StringIO()).writerow(cells + [""] * (width - len(cells)))
        yield line.getvalue()


def parse_text(
    path: Path,
    lines: Iterator[str],
    expected: Collection[str] = (),
    dialect: Dialect | None = None,
) -> Stream:
    start = _sample(lines)
    if start and start[0].strip('"\r\n')[:-1].lower() == "sep=":  # Excel's own hint.
        start[0] = "\n"

    def fit(delimiter: str) -> tuple[bool, int]:
        """Whether it gives a header, and how many rows of that width."""
        rows: list[Row] = []
        with suppress(InputError):
            rows.extend(row for row in _split(path, start[:300], delimiter) if any(row.cells))
        if not rows:
            return False, 0
        header, *below = rows[header_among(rows, expected) :]
        least, most = len(_trimmed(header.cells)), len(header.cells)
        return least > 1, sum(len(_trimmed(r.cells)) <= most <= len(r.cells) for r in below)

    present = [each for each in _DELIMITERS if any(each in line for line in start)]
    delimiter = max(present, key=fit) if len(present) > 1 else (present or [","])[0]
    return Stream(path, _split(path, chain(start, lines), delimiter), delimiter, expected, dialect)


def _split(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            # A note may run over several lines. One that holds rows has lost its closing quote.
            if reader.line_num > line and any(_holds_a_row(cell, delimiter) for cell in cells):
                raise InputError(f'{path}: line {line}: has a stray " in a cell; remove it')
            yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f'{path}: line {line}: {error}; look for a stray "') from None


def _holds_a_row(cell: str, delimiter: str) -> bool:
    return any(holds_values(line.split(delimiter)) > 1 for line in cell.splitlines()[1:])


def _sample(items: Iterator[_Item]) -> list[_Item]:
    sample, size = [], 0
    for item in items:
        sample.append(item)
        size += len(item) if isinstance(item, str) else sum(map(len, item.cells)) + len(item.cells)
        if len(sample) >= _SAMPLE_ROWS or (size > _SAMPLE_SIZE and len(sample) >= 20):
            break
    return sample


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]
