"""Finds a log's columns of times, and reads them with all that completes them."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, time, tzinfo

from flowd.errors import InputError
from flowd.inputs import TIME, parse_unit, unit_in
from flowd.inputs.tables import (
    DATE_OR_TIME,
    SERIAL_DAYS,
    AmbiguousError,
    Row,
    find_date_order,
    letters,
    loosely,
    marks_that_fit,
    parse_zone,
    split_cell,
    split_header,
    unit_at_end,
)
from flowd.logs import titles
from flowd.logs.columns import LogColumns
from flowd.logs.times.formats import (
    CLOCK,
    Rewriting,
    TimeReader,
    are_serial_dates,
    clock_seconds,
    from_serial,
    from_start,
    is_epoch,
    on_days_from,
)

TIME_NAMES = (
    *("time", "timestamp", "datetime", "date time", "date/time", "time stamp", "epoch"),
    *("timestring", "t stamp", "sourcetimestamp", "source timestamp", "end time", "period end"),
)
_OWN_TIMES = {"time", "timestamp", "datetime", "ts", "zeit", "timex", "date"}
_LIKE_TIME = re.compile(r"(utc |local )?(time(?! (zone|on|of|flow))|date|zeit|uhrzeit|datum)")
_COUNTS = re.compile(r"xvalue|elapsed.*|relativetime|seconds|secs|t(m?s|sec|min)?")
_NO_ZONE = re.compile(r"|local.*|iso.*|epoch.*|unix.*|excel|-|[ymdhs\W]{6,}", re.IGNORECASE)
_UTC = re.compile(r"(?<![A-Za-z])(?:UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?(?![A-Za-z])", re.IGNORECASE)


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


class TimeColumn:
    """Reads each row's time, from one column or from a date and a time."""

    def __init__(self, columns: LogColumns, at: int, ahead: Callable[[], Iterator[Row]]) -> None:
        """The rows `ahead` may show whether the day or the month comes first."""
        self._columns, self._stream, options = columns, columns.stream, columns.options
        self.column, self._cells = columns.header.column(at), columns.stream.cells_of(at)[:200]
        self._date_at = self._date_position()
        self.positions = [at] if self._date_at is None else [self._date_at, at]
        has_clock = any(":" in cell or (is_epoch(cell) and len(cell) > 8) for cell in self._cells)
        self._hour_at = None if has_clock else self._helper({"hour", "hr"})
        self._milliseconds_at = self._helper({"millitm", "ms", "msec", "milliseconds"})
        self._zone_at = self._helper({"timezone", "tz", "utcoffset"})
        columns.used.update(self.positions)
        order = options.date_order or find_date_order(map(self._text, ahead()))
        self.zone = self._zone()
        self.reader = TimeReader(self.zone, order, options)
        self.form = "dates and times" + (f", in the order {order}" if order else "")
        self._rewrite = self._rewriting()
        helpers = self._hour_at, self._milliseconds_at, self._zone_at
        self.is_plain = self._rewrite is None and helpers == (None, None, None)

    def __call__(self, row: Row, series: str = "") -> int | None:
        """None if the row is set aside."""
        text = self._text(row)
        try:
            if self.is_plain:
                return self.reader(text, series)
            return self._pieced_together(
                row, self._rewrite(text) if self._rewrite else text, series
            )
        except ValueError as error:
            problem = InputError(
                f'{self._stream.header.path}: line {row.line}: column "{self.column.header}": '
                f'"{text[:100]}" {error}'
            )
            if isinstance(error, AmbiguousError):
                raise problem from None
            self._stream.check_is_no_heading(row)
            if re.search(r"^\d|\d:\d", text):
                self._stream.set_aside(
                    "rows with an unreadable time were set aside", row.line, problem
                )
            else:
                self._stream.notes.add("rows without a time were set aside", row.line)
            return None

    def _text(self, row: Row) -> str:
        text = row.cells[self.column.position]
        if self._date_at is None or not text:
            return text
        if re.fullmatch(r"0(?:[.,]\d+)?", text):  # A spreadsheet's fraction of a day.
            seconds = min(round(86400 * float(text.replace(",", "."))), 86399)
            text = f"{datetime.fromtimestamp(seconds, UTC):%H:%M:%S}"
        return f"{row.cells[self._date_at].removesuffix('T00:00:00')} {text}"

    def _pieced_together(self, row: Row, text: str, series: str) -> int:
        if self._hour_at is not None:
            hour = row.cells[self._hour_at].removesuffix(":00")
            text = f"{text.removesuffix('T00:00:00')} {hour}:00"
        if self._zone_at is not None and not self._columns.options.timezone and text:
            text = f"{text} {row.cells[self._zone_at]}".rstrip()
        at = self._milliseconds_at
        return self.reader(text, series) + (0 if at is None else 1000 * int(row.cells[at] or 0))

    def _date_position(self) -> int | None:
        """Of the nearest column of dates, if this one has only the times of day."""
        at, columns = self.column.position, self._columns
        if not any(re.match(r"\d\d?:\d\d|0[.,]\d{4}", cell) for cell in self._cells):
            return None
        dates = [*columns.called({"date", "datum", "day"})]
        dates += [at - 1] if at and letters(columns.cells[at - 1]).endswith("date") else []
        return min(set(dates) - {at}, key=lambda d: (abs(d - at), d), default=None)

    def _helper(self, words: set[str]) -> int | None:
        """A column that completes the times, unless they have that part already."""
        at = next((at for at in self._columns.called(words) if at not in self.positions), None)
        if at is None or not (cells := self._stream.cells_of(at)[:200]):
            return None
        if "tz" in words:
            is_whole = any(re.search(r":.*[-+Z]", c) or is_epoch(c) for c in self._cells)
        else:
            is_whole = any(
                re.search(r":\d\d[.,]\d|^\d{13}|^\d+[.,]\d+$", cell) for cell in self._cells
            )
            is_whole |= not all(re.fullmatch(r"\d{1,3}(?::00)?", cell) for cell in cells[:20])
        self._columns.used.add(at)
        return None if is_whole else at

    def _zone(self) -> tzinfo:
        at, (name, remark) = self.column.position, split_header(self.column.header)
        under = [row.cells[at] for row in self._stream.below if len(row.cells) > at]
        in_utc = [found[0] for text in (name, *under) if (found := _UTC.search(text))]
        stated = [remark, *in_utc, *(cell for cell in under if "/" in cell and parse_zone(cell))]
        if not any(re.search(r":.*[-+Z]", cell) or is_epoch(cell) for cell in self._cells):
            stated.append(titles.stated_zone(self._stream.above))
        stated = [each for each in stated if not (_NO_ZONE.fullmatch(each) or unit_in(each))]
        settings, options = self._columns.station.settings, self._columns.options
        wanted = options.timezone or next(iter(stated), settings.timezone)
        if zone := parse_zone(wanted):
            return zone
        raise self._problem(
            f'"{wanted}" is no time zone; give --timezone a name like Europe/Berlin or UTC+1'
        )

    def _rewriting(self) -> Rewriting | None:
        """For cells that are no dates by themselves."""
        options, cells = self._columns.options, self._cells
        read, given = self._stream.number_reader(self.column), options.units.get("time", "")
        clocks = [cell for cell in cells if CLOCK.fullmatch(cell)]
        counts = [
            c
            for c in cells
            if marks_that_fit((p := split_cell(c))[0])
            and not is_epoch(c)
            and (not p[1] or unit_in(p[1]))
        ]
        if self._date_at is not None or len(clocks + counts) <= len(cells) / 2:
            if options.start:
                raise self._problem("has dates of its own, so --start cannot apply; remove it")
            return None
        stated = [given, *self._stream.header.unit_cells.get(self.column.position, ())]
        stated += [unit_at_end(self.column.header), self.column.header, split_cell(cells[0])[1]]
        unit = next((u for u in map(unit_in, stated) if u and u.measures(TIME)), None)
        if given and given.lower() != "excel" and unit != unit_in(given):
            raise InputError(
                f'time: "{given}" is unknown; use s, ms, min, h, d or excel', field="units"
            )
        numbers = []
        for cell in counts:
            with suppress(ValueError):
                numbers.append(read(cell) or 0.0)
        is_dated = "dat" in letters(self.column.header)
        if given.lower() == "excel" or (
            not (unit or options.start) and are_serial_dates(numbers, is_called_date=is_dated)
        ):
            self.form = "a spreadsheet's serial dates"
            return from_serial(read, cells)

        start = self._start(
            may_be_serial=bool(numbers) and int(min(numbers[0], 1e9)) in SERIAL_DAYS
        )
        local = datetime.fromtimestamp(start / 1e6, self.zone)
        if clocks and (local.time() == time() or clock_seconds(clocks[0]) >= 600):
            self.form = f"times of day from {local:%Y-%m-%d} on"
            return on_days_from(datetime.combine(local.date(), time()))
        if not (unit or clocks or letters(self.column.header) == "xvalue"):
            what = "columns of times without a unit were taken as seconds; see --unit time=UNIT"
            self._stream.notes.add(what, self._stream.header.row.line, self.column.header)
        unit = unit or parse_unit("s")
        self.form = f"{'durations' if clocks else unit.symbol} since {local.isoformat()}"
        return from_start(read, start, unit)

    def _start(self, *, may_be_serial: bool) -> int:
        options = self._columns.options
        text = options.start or " ".join(titles.stated_start(self._stream.above)).strip()
        order = options.date_order or find_date_order([text])
        try:
            return TimeReader(self.zone, order, options)(text)
        except ValueError as error:
            if options.start:
                raise InputError(f'"{text}" {error}', field="start") from None
            if isinstance(error, AmbiguousError):
                raise self._problem(f'counts from "{text}", which {error}') from None
        row = next(r for r in self._stream.sample if self._cells[0] in r.cells)
        fix = 'if it counts from a start, give that, like --start "2026-01-15 08:00"'
        if CLOCK.fullmatch(self._cells[0]):
            fix = "give the day or the instant at which the log begins, like --start 2026-01-15"
        elif may_be_serial:
            fix = f"if it is a spreadsheet's date, give --unit time=excel; {fix}"
        raise self._stream.header.cell_problem(row, self.column, f"is no date and time; {fix}")

    def _problem(self, message: str) -> InputError:
        return self._stream.header.problem(self.column.header, message)
