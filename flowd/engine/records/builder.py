"""Shares each row out among hours and days, and closes each when its time is up."""

from collections.abc import Container
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowd.engine.readings import Readings
from flowd.engine.records import periods
from flowd.engine.records.accumulation import add_rows, record_rules
from flowd.engine.records.budgets import terms_by_sum
from flowd.engine.records.closing import records_of
from flowd.engine.snapshot import Snapshot
from flowd.engine.state import EngineState, OpenPeriod
from flowd.engine.sums.records import add_rows_of_sums
from flowd.engine.sums.tables import sum_tables
from flowd.jit import Floats, StructArray, copy_of, new_struct, struct_array
from flowd.model import HOUR, Period, Quality, Record
from flowd.station import Station

# An absence gets a record for each of its hours, unless it is so long that the clock is suspect or
# that writing them would hold up the cycle.
_LONGEST_ABSENCE = 35 * 24 * HOUR
_MOST_EMPTY_RECORDS = 10_000
# A clock that was never set, or that has leapt ahead, is given this long to be set right.
_CLOCK_TIMEOUT = 3600.0
_NEVER_SET_BEFORE = 1_577_836_800_000_000  # 2020
_JITTER = 1_000_000


class Span(NamedTuple):
    """A row's place on the wall clock: no readings from `idle_from`, and then one up to `end`."""

    idle_from: int
    measured_from: int
    end: int
    seconds: float
    """The measured part, by the monotonic clock."""
    clock_stepped: bool
    rebooted: bool = False
    """Then only the wall clock says how long flowd was down."""


class RecordBuilder:
    def __init__(self, station: Station) -> None:
        self._station, self._sums = station, sum_tables(station)
        self._rules = record_rules(station)
        self._longest_absence = min(
            _LONGEST_ABSENCE, _MOST_EMPTY_RECORDS * HOUR // len(station.meters)
        )

    def open(self, name: Period, instant: int) -> OpenPeriod:
        return OpenPeriod(*periods.bounds(name, instant, self._station.settings))

    def enter(
        self,
        name: Period,
        period: OpenPeriod,
        span: Span,
        readings: Readings,
        row: int,
        period_sums: StructArray,
        state: EngineState,
    ) -> tuple[OpenPeriod, list[Record]]:
        """Add a row to the sums of an "hour" or a "day". Returns it, and any finished records.

        A row that straddles the end of a period is shared in proportion. The terms of the
        `state` advance with the sums.
        """
        period, finished = self._follow_the_clock(name, period, span, period_sums, state)
        unshared = 1.0
        while True:
            after_end = min(max(span.end - period.end, 0), span.end - span.measured_from)
            left_over = after_end / 1e6 / span.seconds if span.seconds else 0.0
            if span.measured_from >= period.end:
                left_over = unshared
            share, unshared = unshared - min(left_over, unshared), min(left_over, unshared)
            if span.idle_from < span.measured_from:
                _add_idle_time(period_sums[: len(self._station.meters)], period, span)
            if share:
                parts = np.array([share]), np.array([span.seconds])
                self._add(name, readings, row, parts, period_sums, state)
            period = self._noting(period, span)
            if span.end < period.end:
                return period, finished
            finished += self.close(name, period, period_sums, state)
            if span.measured_from >= period.end and (span.clock_stepped or span.rebooted):
                finished += self._skipped_records(name, period, period_sums, state)
                following = self.open(name, span.measured_from)
                period = following._replace(skipped_from=period.end, skipped_to=following.start)
            elif span.measured_from - period.end > self._longest_absence:
                period = _after(period, self.open(name, span.measured_from))
            else:
                period = _after(period, self._following(name, period, state))

    def _following(self, name: Period, closed: OpenPeriod, state: EngineState) -> OpenPeriod:
        """A day that was opened in another time zone may end within an hour, which ends with it."""
        following = self.open(name, closed.end)._replace(start=closed.end)
        day = state.periods.get("day")
        if name == "hour" and day and following.start < day.end < following.end:
            return following._replace(end=day.end)
        return following

    def add_whole(
        self,
        name: Period,
        readings: Readings,
        rows: range,
        period_sums: StructArray,
        state: EngineState,
    ) -> None:
        """As `enter` would, for `rows_within` the period that follow no gap or clock step."""
        parts = np.ones(len(rows)), readings.interval[rows.start : rows.stop]
        self._add(name, readings, rows.start, parts, period_sums, state)

    def _add(
        self,
        name: Period,
        readings: Readings,
        first: int,
        parts: tuple[Floats, Floats],
        period_sums: StructArray,
        state: EngineState,
    ) -> None:
        """`parts` are the share and the seconds of each row from the `first`."""
        rows = readings.results, readings.reading_status, readings.inputs
        add_rows(self._rules, *rows, first, *parts, period_sums)
        if gains := readings.sum_increments:
            terms = np.asarray(state.terms)[name]
            add_rows_of_sums(self._sums, gains, first, *parts, period_sums, terms)

    def split(
        self, name: Period, period: OpenPeriod, state: EngineState, period_sums: StructArray
    ) -> tuple[OpenPeriod, list[Record]]:
        """End a period at the state's time, since its base changes. Returns the rest of it."""
        instant = min(max(state.time, period.start), period.end)
        ended = period._replace(end=instant, base_changed=True)
        records = self.close(name, ended, period_sums, state) if period_sums.seconds.any() else []
        return period._replace(start=instant, configs=(), base_changed=True), records

    def close_early(
        self, state: EngineState, names: Container[str]
    ) -> tuple[EngineState, list[Record]]:
        """End these meters' open records at the state's time. The rest of each gets another."""
        meters, records = copy_of(state.meters), []
        for name, period in state.periods.items():
            instant = min(max(state.time, period.start), period.end)
            terms = terms_by_sum(state, name)
            for index, (meter, kind) in enumerate(state.meter_keys):
                if meter in names and (sums := meters[name].view(np.recarray)[index]).seconds.any():
                    sums.since = max(sums.since, period.start)
                    ended = period._replace(end=instant)
                    own = meters[name][index : index + 1]
                    records += records_of(self._station, name, ended, [(meter, kind)], own, terms)
                    meters[name][index] = new_struct(sums.dtype, since=instant)
        return replace(state, meters=meters), records

    def so_far(self, state: EngineState, name: Period) -> list[Record]:
        """The records that the open period would have if nothing more came."""
        sums = state.meters[name].copy().view(np.recarray)
        return self.close(name, state.periods[name], sums, state)

    def _follow_the_clock(
        self,
        name: Period,
        period: OpenPeriod,
        span: Span,
        period_sums: StructArray,
        state: EngineState,
    ) -> tuple[OpenPeriod, list[Record]]:
        """Gas goes to the period of its own time, so that a wrong clock misdates no other gas."""
        finished, is_behind = [], span.end < period.start - _JITTER
        if is_behind or period.behind:
            period = period._replace(behind=period.behind + span.seconds if is_behind else 0.0)
        never_set = span.end < _NEVER_SET_BEFORE <= period.start
        if is_behind and not (never_set and period.behind <= _CLOCK_TIMEOUT):
            finished = self.close(name, period._replace(clock_stepped=True), period_sums, state)
            period = _after(
                period, self.open(name, span.measured_from)._replace(clock_stepped=True)
            )
            period = period._replace(skipped_to=min(period.skipped_to, period.start))
        if period.skipped_to and not (span.clock_stepped or span.rebooted):
            period = period._replace(
                since_leap=period.since_leap + (span.end - span.idle_from) / 1e6
            )
            if period.since_leap >= _CLOCK_TIMEOUT:
                finished += self._skipped_records(name, period, period_sums, state)
                period = period._replace(skipped_from=0, skipped_to=0, since_leap=0.0)
        return period, finished

    def _skipped_records(
        self, name: Period, period: OpenPeriod, like: StructArray, state: EngineState
    ) -> list[Record]:
        records, start = list[Record](), period.skipped_from
        while 0 < period.skipped_to - start <= self._longest_absence:
            empty = self.open(name, start)._replace(start=start, configs=(self._station.config,))
            records += self.close(name, empty, struct_array(len(like), like.dtype), state)
            start = empty.end
        return records

    def _noting(self, period: OpenPeriod, span: Span) -> OpenPeriod:
        if self._station.config not in period.configs:
            period = period._replace(configs=(*period.configs, self._station.config))
        return period._replace(clock_stepped=True) if span.clock_stepped else period

    def close(
        self, name: Period, period: OpenPeriod, period_sums: StructArray, state: EngineState
    ) -> list[Record]:
        """The period's records. Its sums return to zero."""
        is_due = np.asarray(period_sums["seconds"].any(axis=1))
        is_due[: len(self._station.meters)] = True
        keys = list(compress(state.meter_keys, is_due))
        records = records_of(
            self._station, name, period, keys, period_sums[is_due], terms_by_sum(state, name)
        )
        period_sums[:] = new_struct(period_sums.dtype)
        return records


def rows_within(period: OpenPeriod, snapshot: Snapshot, rows: range) -> range:
    """The first of these rows, for as long as they leave the period as it is but for its sums."""
    if period.behind or period.skipped_to:
        return rows[:0]
    times = snapshot.time[rows.start : rows.stop]
    outside = np.flatnonzero((times < period.start) | (times >= period.end))
    return rows[: outside[0]] if len(outside) else rows


def _after(closed: OpenPeriod, opened: OpenPeriod) -> OpenPeriod:
    """The records that wait for the clock go on waiting."""
    return opened._replace(
        skipped_from=closed.skipped_from, skipped_to=closed.skipped_to, since_leap=closed.since_leap
    )


def _add_idle_time(period_sums: NDArray[np.void], period: OpenPeriod, span: Span) -> None:
    until = min(span.measured_from, period.end)
    idle = (until - max(span.idle_from, period.start)) / 1e6
    # A clock that is set right leaps over time that was counted while it was behind.
    uncounted = (until - period.start) / 1e6 - period_sums["seconds"].sum(axis=1)
    period_sums["seconds"][:, Quality.BAD] += np.maximum(np.minimum(idle, uncounted), 0.0)
