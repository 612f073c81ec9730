"""Reads a log's column of times, with all that completes them."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, time, tzinfo

from flowd.errors import InputError
from flowd.inputs import TIME, parse_unit, unit_in
from flowd.inputs.tables import (
    AmbiguousError,
    Row,
    letters,
    marks_that_fit,
    split_cell,
    split_header,
    unit_at_end,
)
from flowd.logs import counted_times, titles
from flowd.logs.columns import LogColumns
from flowd.logs.counted_times import CLOCK, Rewriting
from flowd.logs.times import SERIAL_DAYS, TimeReader, find_date_order, is_epoch, parse_zone

_NO_ZONE = re.compile(r"|local.*|iso.*|epoch.*|unix.*|excel|-|[ymdhs\W]{6,}", re.IGNORECASE)
_UTC = re.compile(r"(?<![A-Za-z])(?:UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?(?![A-Za-z])", re.IGNORECASE)


class TimeColumn:
    """Reads each row's time, from one column or from a date and a time."""

    def __init__(self, columns: LogColumns, at: int, ahead: Callable[[], Iterator[Row]]) -> None:
        """It looks `ahead` for a date that shows whether the day or the month comes first."""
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
            not (unit or options.start)
            and counted_times.are_serial_dates(numbers, is_called_date=is_dated)
        ):
            self.form = "a spreadsheet's serial dates"
            return counted_times.from_serial(read, cells)

        start = self._start(
            may_be_serial=bool(numbers) and int(min(numbers[0], 1e9)) in SERIAL_DAYS
        )
        local = datetime.fromtimestamp(start / 1e6, self.zone)
        if clocks and (local.time() == time() or counted_times.clock_seconds(clocks[0]) >= 600):
            self.form = f"times of day from {local:%Y-%m-%d} on"
            return counted_times.on_days_from(datetime.combine(local.date(), time()))
        if not (unit or clocks or letters(self.column.header) == "xvalue"):
            what = "columns of times without a unit were taken as seconds; see --unit time=UNIT"
            self._stream.notes.add(what, self._stream.header.row.line, self.column.header)
        unit = unit or parse_unit("s")
        self.form = f"{'durations' if clocks else unit.symbol} since {local.isoformat()}"
        return counted_times.from_start(read, start, unit)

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
