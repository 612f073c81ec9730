"""Whether a package's statement.csv has the figures that this flowd works out from its rows.

Another build may round otherwise, and a later one may add columns, so the bytes need not agree.
"""

import csv
import io
from collections.abc import Iterable
from contextlib import suppress

from flowd.ledger import Verdict

_KEY = "meter", "line", "start", "end"
_AMOUNTS = " in all [", " measured [", " fault [", " reverse ["
# The releases that wrote package format 1 took an open hour for missing in some time zones.
_JUDGED_ANEW = "quality", "missing_time [s]", "open_time [s]", "corrections"
_Rows = dict[tuple[str, ...], dict[str, object]]


def check_statement(stored: bytes, recomputed: bytes, verdict: Verdict, *, is_old: bool) -> None:
    (columns, then), (all_columns, now) = _rows(stored), _rows(recomputed)
    columns += (each for each in all_columns if any(word in each for word in _AMOUNTS))
    unchecked: dict[str, None] = {}
    for key in then | now:
        cells, right = (_cells(rows.get(key, {}), columns) for rows in (then, now))
        for column in _JUDGED_ANEW if is_old else ():
            if cells.pop(column, None) != right.pop(column, None):
                unchecked[column] = None
        verdict.compare(f"statement.csv: {', '.join(key[:3])}", cells, right)
    if unchecked:
        verdict.unchecked.append(
            f"In statement.csv, this flowd works out {' and '.join(unchecked)} otherwise."
        )


def _rows(table: bytes) -> tuple[list[str], _Rows]:
    lines = csv.reader(io.StringIO(table.decode(), newline=""))
    columns, rows = next(lines, []), _Rows()
    for line in lines:
        row = dict(zip(columns, line, strict=True))
        key = tuple(row.pop(column) for column in _KEY)
        while key in rows:
            key += ("again",)
        rows[key] = {column: _figure(text) for column, text in row.items()}
    if len(set(columns)) < len(columns):
        raise ValueError("statement.csv has a column twice")
    return [each for each in columns if each not in _KEY], rows


def _figure(text: str) -> object:
    with suppress(ValueError):
        return float(text)
    return text


def _cells(row: dict[str, object], columns: Iterable[str]) -> dict[str, object]:
    """An empty cell, and one of a line or column that is not there, says as much as a zero."""
    return {column: row.get(column) or 0.0 for column in columns}
