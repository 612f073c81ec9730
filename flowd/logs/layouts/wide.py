"""A log with a column for each tag."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

from flowd.engine import Restart, interval_columns
from flowd.errors import InputError, Message
from flowd.inputs import unit_in
from flowd.inputs.tables import UNIT_WORDS, Column, Row, RowBlock, letters, loosely, unit_at_end
from flowd.logs.cells import TagColumns, number_in, seconds_in
from flowd.logs.columns import LogColumns, MeterGuard
from flowd.logs.layouts.flow_time import flow_time_in
from flowd.logs.qualities import QUALITY_WORDS
from flowd.logs.rows import LogRow, PlainRows
from flowd.logs.times.column import TimeColumn, own_time_positions, time_position

_BESIDE = QUALITY_WORDS | UNIT_WORDS


def _position(columns: LogColumns, tag: str) -> int | None:
    try:
        return columns.header.position(columns.names[tag])
    except InputError as error:
        raise InputError(
            f'{error}, or if their names differ, choose with --map "{tag}=COLUMN"'
        ) from None


class WideLayout:
    def __init__(
        self, columns: LogColumns, guard: MeterGuard, ahead: Callable[[], Iterator[Row]]
    ) -> None:
        self._columns, self._stream, self._guard = columns, columns.stream, guard
        positions = {tag: _position(columns, tag) for tag in columns.names}
        found = {tag: at for tag, at in positions.items() if at is not None}
        own = own_time_positions(columns, found)
        common = -1 if found and own.keys() == found.keys() else time_position(columns)
        clocks = {at: TimeColumn(columns, at, ahead) for at in {*own.values(), common} - {-1}}
        self._first_value = min(found.values(), default=0)
        self._last_value = max(found.values(), default=0)
        self.tags: dict[int, TagColumns] = {}
        problems: list[Message] = []
        for tag, position in positions.items():
            try:
                self.tags[columns.place[tag]] = self._tag(tag, position)
            except InputError as error:
                problems += error.messages
        if problems:
            raise InputError(*list(dict.fromkeys(problems))[:100])
        self._refuse_unplaced_qualities()
        self.clocks = {columns.place[tag]: clocks[own.get(tag, common)] for tag in found}
        self.by_sample = self.has_own_times = len(set(self.clocks.values())) > 1
        self._clock = next(iter(self.clocks.values()), None) or clocks[common]
        if self.has_own_times:  # The tag with the fewest samples ends first.
            self._stream.fewest_cells = 2

        self._restart = self._own_column("restart")
        elapsed = self._own_column("elapsed")
        is_clock = elapsed and elapsed.position not in self._clock.positions
        self._elapsed = seconds_in(self._stream, elapsed) if elapsed and is_clock else None
        shapes = map(self._own_column, interval_columns(columns.station))
        self._shapes = [number_in(self._stream, column) if column else None for column in shapes]
        self._flow_time = None if self.has_own_times else flow_time_in(columns)
        self._stretches: dict[int, PlainRows] = {}

    def entries(self) -> Iterator[LogRow]:
        return self._by_own_times() if self.has_own_times else self._by_row()

    def _by_row(self) -> Iterator[LogRow]:
        for row in self._stream.rows():
            if (time := self._clock(row)) is not None:
                self._guard.check(row)
                figures = [read(row) if read else None for read in self._shapes]
                yield LogRow(
                    row.line,
                    time,
                    {i: sample for i, own in self.tags.items() if (sample := own.read(row))},
                    self._elapsed(row) if self._elapsed else None,
                    self._restart_in(row, self._restart) if self._restart else Restart.NO,
                    tuple([math.nan if figure is None else figure for figure in figures]),
                    self._stretches.pop(row.line, None),
                    self._flow_time(row) if self._flow_time else None,
                )
        assert not self._stretches, "a row that was to carry plain rows was set aside"

    def _by_own_times(self) -> Iterator[LogRow]:
        for row in self._stream.rows():
            self._guard.check(row)
            for index, own in self.tags.items():
                clock = self.clocks[index]
                if not (row.cells[own.column.position] or row.cells[clock.positions[-1]]):
                    continue
                if (time := clock(row, own.tag)) is not None and (sample := own.read(row)):
                    yield LogRow(row.line, time, {index: sample})

    def use_fast_reader(self, jump: float) -> None:
        """Unless a row's time or unit depends on more than its own cells."""
        tags = self.tags.values()
        has_more = self._elapsed or self._restart or self._flow_time or any(self._shapes)
        if has_more or any(own.timings or own.unit_column for own in tags):
            return
        if self.has_own_times or not self._clock.is_plain:
            return
        qualities = {each for own in tags for each in own.qualities}
        checks = [*((q.column.position, q.is_good) for q in qualities), *self._guard.checks()]

        def read(block: RowBlock) -> Iterator[Row]:
            try:  # Arrow takes longer to load than a short log to read.
                from flowd.logs.layouts.fast_reader import read_plain_rows
            except ImportError:  # A gateway has no Arrow, and reads row by row.
                return block.rows(0, block.count)
            width, into = len(self._columns.cells), self._stretches
            return read_plain_rows(block, width, self._clock, self.tags, checks, jump, into)

        self._stream.fast_reader = read

    def _tag(self, tag: str, at: int | None) -> TagColumns:
        columns, name = self._columns, self._columns.names[tag]
        if at is None:
            raise columns.header.missing(
                name, f'add it, or name its column with --map "{tag}=COLUMN"'
            )
        columns.used.add(at)
        column, cells = columns.header.column(at), self._stream.cells_of(at)
        stated = columns.header.symbols(at, name) or self._unit_in_name(tag, column.header)
        own = TagColumns(columns, tag, column, self._stream.number_reader(column), stated, cells)
        own.qualities = list(map(columns.quality, self._quality_positions(tag, at)))
        named = columns.named_for(tag, at, "unit", UNIT_WORDS)
        beside = columns.next_to(at, UNIT_WORDS, _BESIDE)  # A "Unit" may be a part of the plant.
        for position in named or [b for b in beside if any(map(unit_in, self._stream.cells_of(b)))]:
            own.unit_column = columns.header.column(position)
            columns.used.add(position)
        timings = [self._own_column(f"{name}.{key}") for key in ("age", "window")]
        if any(timings):
            own.timings = [seconds_in(self._stream, t) if t else lambda _: 0.0 for t in timings]
        return own

    def _unit_in_name(self, tag: str, cell: str) -> list[str]:
        """Of a column that the user has named in full, such as `Inlet pressure psig`."""
        own, symbol = self._columns.station.signals[tag].unit, unit_at_end(cell)
        unit = unit_in(symbol) if loosely(cell) != loosely(tag) and own.symbol else None
        if not unit or unit.like(own).dimensionality != own.dimensionality:
            return []
        # One letter may number a transmitter, so it only serves to raise the question.
        return [symbol] if len(symbol) > 1 else [symbol, own.symbol]

    def _quality_positions(self, tag: str, at: int) -> list[int]:
        """A column called just "Quality" is for the whole row, unless there are several."""
        columns = self._columns
        named = columns.named_for(tag, at, "quality", QUALITY_WORDS)
        if (mapped := columns.mapped("quality")) is not None:
            return [*named, mapped]
        generic = columns.called(QUALITY_WORDS)
        words = {letters(columns.cells[each]).rstrip("0123456789") for each in islice(generic, 50)}
        if len(words) == len(generic):
            return [*named, *generic, *self._repeated_quality(at + 1)]
        if min(generic) < self._first_value and self._last_value + 1 not in generic:
            return [*named, *{at - 1}.intersection(generic)]  # Each stands before its tag.
        return [*named, *columns.next_to(at, QUALITY_WORDS, _BESIDE)]

    def _repeated_quality(self, at: int) -> list[int]:
        """A quality column known by its cells alone, whose name follows several columns."""
        columns = self._columns
        is_repeated = at in columns.hold_qualities and columns.cells.count(columns.cells[at]) > 1
        return [at] if is_repeated else []

    def _refuse_unplaced_qualities(self) -> None:
        columns = self._columns
        for at in sorted(columns.hold_qualities - columns.used):
            name, cells = columns.cells[at], self._stream.cells_of(at)
            has_faults = any(
                cell != "192" and not cell.lower().startswith("good") for cell in cells
            )
            if has_faults and columns.owner(at) is None and columns.cells.count(name) == 1:
                raise columns.header.problem(
                    name,
                    f'holds qualities, but does not say of what; give --map "quality={name}" if '
                    f'they are of whole rows, --map "TAG.quality={name}", or --ignore "{name}"',
                )

    def _own_column(self, name: str) -> Column | None:
        """One of those that flowd's exports add."""
        at = self._columns.header.exact_position(name)
        if at is None or not self._columns.is_free(at):
            return None
        self._columns.used.add(at)
        return self._columns.header.find(name)

    def _restart_in(self, row: Row, column: Column) -> Restart:
        if (word := row.cells[column.position].upper()) not in Restart.__members__:
            fix = "is unknown; use one of: no, process, machine; or give --ignore restart"
            raise self._stream.header.cell_problem(row, column, fix)
        return Restart[word]
