"""Workbooks and Parquet files, with their cells as text that cannot be misread."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from decimal import Decimal
from itertools import count, islice
from pathlib import Path
from typing import Any

import structlog

from flowd.inputs.errors import InputError, suggest
from flowd.inputs.tables import limits
from flowd.inputs.tables.block import USUAL_ROWS, Cells, RowBlock
from flowd.inputs.tables.header import Row, holds_values

_CELLS_PER_BATCH = 100_000


def typed_pieces(
    path: Path, binary: io.BufferedReader, sheet: str | None
) -> Iterator[Row | RowBlock] | None:
    """None if the file is text."""
    start = binary.peek(8)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or locked workbook; save it as plain xlsx or CSV")
    if start.startswith(b"PK\x03\x04"):
        return _workbook_rows(path, binary, sheet)
    return _parquet_pieces(path, binary) if start.startswith(b"PAR1") else None


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # These libraries raise almost anything for a damaged file.
        raise InputError(
            f"{path}: is damaged, or is no {kind} ({error}); save it again, or as CSV"
        ) from None


def _workbook_rows(path: Path, binary: io.BufferedReader, name: str | None) -> Iterator[Row]:
    import openpyxl

    with _reading(path, "xlsx workbook"):
        parts = zipfile.ZipFile(binary).infolist()
        unpacked = sum(part.file_size for part in parts)
        limits.check_part(path, unpacked)
        limits.check_expansion(path, sum(part.compress_size for part in parts), unpacked)
        with warnings.catch_warnings(action="ignore"):  # About styles.
            book = openpyxl.load_workbook(binary, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if name is not None and name not in sheets:
            raise InputError(f'{path}: has no sheet "{name}"; {suggest(name, sheets)}')
        yield from _sheet_rows(sheets[name or _first_with_a_table(path, sheets)])


def _first_with_a_table(path: Path, sheets: dict[str, Any]) -> str:
    def has_a_table(sheet: Any) -> bool:
        rows = (row.cells for row in islice(_sheet_rows(sheet), 200))
        return sum(holds_values(cells) >= 2 for cells in rows) > 0

    visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
    first, *others = [name for name in visible if has_a_table(sheets[name])] or list(sheets)[:1]
    if others:
        structlog.get_logger().warning(
            "only one sheet is read", file=str(path), sheet=first, others=others
        )
    return first


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers state them wrongly, which would cut rows off.
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        yield Row(number, [_shown(cell.value, cell.number_format) for cell in cells])


def _shown(value: object, form: str | None) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in (form or "").replace('"%"', "").replace("\\%", ""):
            return _unmistakable(f"{Decimal(repr(value)).scaleb(2):f}") + "%"
        return _unmistakable(repr(value))
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def _unmistakable(number: str) -> str:
    """Three decimals could pass for thousands."""
    return f"{number}0" if number[-4:-3] == "." and number[-3:].isdigit() else number


def _parquet_pieces(path: Path, binary: io.BufferedReader) -> Iterator[Row | RowBlock]:
    from pyarrow import parquet

    with _reading(path, "Parquet file"):
        file = parquet.ParquetFile(binary)
        for group in range(file.num_row_groups):
            limits.check_part(path, file.metadata.row_group(group).total_byte_size)
        names, line = file.schema_arrow.names, 2
        yield Row(1, [name.strip() for name in names])
        size = min(USUAL_ROWS, 1 + _CELLS_PER_BATCH // len(names))
        for batch in file.iter_batches(size, use_threads=False):
            yield _ParquetBlock(line, batch)
            line += batch.num_rows


class _ParquetBlock(RowBlock):
    def __init__(self, line: int, batch: Any) -> None:
        import pyarrow as pa

        def text(column: Any) -> Cells:
            if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
                return pa.repeat("", len(column))
            cells = column.cast(pa.string()).fill_null("")
            cells.validate(full=True)
            return cells

        super().__init__(line, batch.num_rows)
        self._columns = list(map(text, batch.columns))
        self._tidy = [
            _unmistakable if pa.types.is_floating(c.type) else str.strip for c in batch.columns
        ]

    def rows(self, start: int, stop: int) -> Iterator[Row]:
        columns = zip(self._tidy, self._columns, strict=True)
        cells = (map(tidy, column[start:stop].to_pylist()) for tidy, column in columns)
        return map(Row, count(self.line + start), map(list, zip(*cells, strict=True)))

    def columns(self, positions: Collection[int], width: int) -> dict[int, Cells]:
        return {position: self._columns[position] for position in positions}
