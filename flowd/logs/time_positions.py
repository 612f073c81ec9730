"""Finds the columns of a log that have its times."""

import re
from collections.abc import Mapping

from flowd.errors import InputError
from flowd.inputs.tables import DATE_OR_TIME, letters, loosely, marks_that_fit, split_header
from flowd.logs.columns import LogColumns
from flowd.logs.counted_times import CLOCK
from flowd.logs.times import is_epoch

TIME_NAMES = (
    *("time", "timestamp", "datetime", "date time", "date/time", "time stamp", "epoch"),
    *("timestring", "t stamp", "sourcetimestamp", "source timestamp", "end time", "period end"),
)
_OWN_TIMES = {"time", "timestamp", "datetime", "ts", "zeit", "timex", "date"}
_LIKE_TIME = re.compile(r"(utc |local )?(time(?! (zone|on|of|flow))|date|zeit|uhrzeit|datum)")
_COUNTS = re.compile(r"xvalue|elapsed.*|relativetime|seconds|secs|t(m?s|sec|min)?")


def _holds_times(columns: LogColumns, at: int) -> bool:
    """Dates and times, or numbers that can be."""
    cells = columns.stream.cells_of(at)[:20] if 0 <= at < len(columns.cells) else []
    return sum(bool(DATE_OR_TIME.match(c[:60]) or is_epoch(c)) for c in cells) > len(cells) / 2


def time_position(columns: LogColumns) -> int:
    """Of the column that has the times of whole rows."""
    if (mapped := columns.mapped("time")) is not None:
        return mapped
    cells = {at: cell for at, cell in enumerate(columns.cells) if columns.is_free(at)}
    names = {at: loosely(split_header(cell)[0]) for at, cell in cells.items()}
    usual = [at for name in TIME_NAMES for at in names if names[at] == name]
    like = [at for at, name in names.items() if _LIKE_TIME.match(name)]
    unnamed = [0] if letters(columns.cells[0]) in ("", "tag", "tagname", "name", "channel") else []
    dated = [at for at in (*usual, *like, *unnamed) if _holds_times(columns, at)]
    clocks = [at for at in dated if CLOCK.fullmatch(columns.stream.cells_of(at)[0])]
    counts = [at for at, cell in cells.items() if _COUNTS.fullmatch(letters(cell))]
    if usual and (usual[0] in dated or not dated or columns.called({"date", "datum"})):
        return usual[0]
    for found in ([at for at in dated if at in usual][:1], clocks, dated, like, counts):
        if len(set(found)) == 1:
            return found[0]
    likely = next((cell for at, cell in cells.items() if at < 50 and _holds_times(columns, at)), "")
    fix = "name the column of times with --map time=COLUMN"
    raise InputError(
        f'{columns.header.path}: line {columns.header.row.line}: has no column "time"; {fix}'
        + (f', like --map "time={likely}"' if likely else "")
    )


def own_time_positions(columns: LogColumns, positions: Mapping[str, int]) -> dict[str, int]:
    """For the signals that have times of their own: named for them, or each next to its values."""
    named: dict[str, int] = {}
    has_common = bool(columns.called(_OWN_TIMES))
    for tag, at in positions.items():
        found = columns.named_for(tag, at, "time", _OWN_TIMES)
        found = [each for each in found if _is_time(columns, each, may_be_count=not has_common)]
        named |= {tag: found[-1]} if found else {}
    generic = set(columns.called(_OWN_TIMES | {"xvalue"}))
    if named or len(positions) < 2 or len(generic) < 2:
        return named
    for side in (-1, 1):
        beside = {tag: at + side for tag, at in positions.items()}
        if all(at in generic or _holds_times(columns, at) for at in beside.values()):
            return beside
    # Groups of tags that each follow a column of times, all of one name.
    left = {tag: max((g for g in generic if g < at), default=-1) for tag, at in positions.items()}
    names = {letters(columns.cells[at]).rstrip("0123456789") for at in left.values()}
    return (
        left if len(set(left.values())) > 1 and len(names) == 1 and min(left.values()) >= 0 else {}
    )


def _is_time(columns: LogColumns, at: int, *, may_be_count: bool) -> bool:
    cells = columns.stream.cells_of(at)[:20]
    return _holds_times(columns, at) or (
        may_be_count and (not cells or any(map(marks_that_fit, cells)))
    )
