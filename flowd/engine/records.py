"""Hourly and daily quantity records, after API MPMS 21.1."""

import math
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowd.engine import periods, totals
from flowd.engine.readings import Payload, Readings, amounts_payloads, flag_names
from flowd.engine.snapshot import format_time
from flowd.engine.state import MEANS, Period
from flowd.engine.status import CONDITION_NAMES
from flowd.engine.totals import Quality
from flowd.jit import Record, Records, kernel, record
from flowd.meters import KINDS
from flowd.meters.result import Flag
from flowd.station.model import Station

_MEAN_UNITS = (("kPa", 1e-3, 0.0), ("degC", 1.0, -273.15), ("kPa", 1e-3, 0.0))
# An absence gets a record for each of its hours, unless it is so long that the clock is suspect or
# that writing them would hold up the cycle.
_LONGEST_ABSENCE = 35 * 24 * periods.HOUR
_MOST_EMPTY_RECORDS = 10_000
# A clock that falls behind, as after a start without one, is given this long to be set right.
_PATIENCE_WITH_THE_CLOCK = 3600.0


class Span(NamedTuple):
    """A row's place on the wall clock: no readings from `idle_from`, and then one up to `end`."""

    idle_from: int
    measured_from: int
    end: int
    seconds: float
    """The measured part, by the monotonic clock."""
    clock_stepped: bool


class Recorder:
    def __init__(self, station: Station) -> None:
        self._station = station
        column = {tag: index for index, tag in enumerate(station.signals)}
        meters = station.meters.values()
        self._mean_signals = np.array(
            [[column.get(getattr(m.settings, key, ""), -1) for key in MEANS] for m in meters]
        )
        self._weighting = np.array([meter.kind.standard_output for meter in meters])
        self._longest_absence = min(
            _LONGEST_ABSENCE, _MOST_EMPTY_RECORDS * periods.HOUR // len(meters)
        )

    def open(self, name: str, instant: int) -> Period:
        return Period(*periods.bounds(name, instant, self._station.settings))

    def enter(
        self,
        name: str,
        period: Period,
        span: Span,
        readings: Readings,
        row: int,
        tallies: Records,
        meter_keys: tuple[tuple[str, str], ...],
    ) -> tuple[Period, list[Payload]]:
        """Add a row to the tallies of an "hour" or a "day". Returns it, and any finished records.

        A row that straddles the end of a period is shared in proportion.
        """
        finished: list[Payload] = []
        behind = period.behind + span.seconds if span.end < period.start else 0.0
        period = period._replace(behind=behind)
        if behind > _PATIENCE_WITH_THE_CLOCK:
            finished += self._close(name, period, tallies, meter_keys)
            period = self.open(name, span.end)._replace(clock_stepped=True)

        unshared = 1.0
        while True:
            after_end = min(max(span.end - period.end, 0), span.end - span.measured_from)
            left_over = after_end / 1e6 / span.seconds if span.seconds else 0.0
            if span.measured_from >= period.end:
                left_over = unshared
            share, unshared = unshared - min(left_over, unshared), min(left_over, unshared)
            if span.idle_from < span.measured_from:
                _add_idle_time(tallies[: len(self._station.meters)], period, span)
            if share:
                rows = readings.results, readings.accounts, readings.inputs
                _tally(
                    *rows, row, self._mean_signals, self._weighting, share, span.seconds, tallies
                )
            period = self._noting(period, span)
            if span.end < period.end:
                return period, finished
            finished += self._close(name, period, tallies, meter_keys)
            if span.measured_from - period.end > self._longest_absence:
                period = self.open(name, span.measured_from)
            else:
                period = self.open(name, period.end)._replace(start=period.end)

    def _noting(self, period: Period, span: Span) -> Period:
        if self._station.config not in period.configs:
            period = period._replace(configs=(*period.configs, self._station.config))
        return period._replace(clock_stepped=True) if span.clock_stepped else period

    def _close(
        self, name: str, period: Period, tallies: Records, meter_keys: tuple[tuple[str, str], ...]
    ) -> Iterator[Payload]:
        for index, (meter, kind) in enumerate(meter_keys):
            if index < len(self._station.meters) or tallies[index].seconds.any():
                yield _record(self._station, name, period, meter, kind, tallies[index])
        tallies[:] = record(tallies.dtype)


def _add_idle_time(tallies: NDArray[np.void], period: Period, span: Span) -> None:
    until = min(span.measured_from, period.end)
    idle = (until - max(span.idle_from, period.start)) / 1e6
    # A clock that is set right leaps over time that was tallied while it was behind.
    untallied = (until - period.start) / 1e6 - tallies["seconds"].sum(axis=1)
    tallies["seconds"][:, Quality.BAD] += np.maximum(np.minimum(idle, untallied), 0.0)


@kernel
def _tally(
    results: Records,
    accounts: Records,
    inputs: Records,
    row: int,
    mean_signals: NDArray[np.int64],
    weighting: NDArray[np.int64],
    share: float,
    seconds: float,
    tallies: Records,
) -> None:
    """Add a `share` of a row that lasted `seconds`."""
    for m in range(len(weighting)):
        tally, result, account = tallies[m], results[row, m], accounts[row, m]
        tally.seconds[account.quality] += share * seconds
        tally.flags |= result.flags
        tally.conditions |= account.conditions
        if account.span > 0:
            totals.add(tally.amounts, result, share * account.span, account.substituted)
        if account.quality == Quality.BAD:
            continue
        for flow in result.value:
            if flow > 0:
                tally.flow_time += share * seconds
                break
        amount = result.value[weighting[m]] * share * account.span
        for mean, signal in enumerate(mean_signals[m]):
            if signal >= 0 and not math.isnan(inputs[row, signal].value):
                for sums, weight in ((tally.by_flow, amount), (tally.by_time, share * seconds)):
                    sums[mean, 0] += weight * inputs[row, signal].value
                    sums[mean, 1] += weight


def _record(
    station: Station, name: str, period: Period, meter: str, kind: str, tally: Record
) -> Payload:
    statement = record(totals.STATEMENT)
    totals.fill_statement(tally.amounts, statement)
    quantities, fault_quantities = amounts_payloads(
        station.outputs(KINDS[kind]),
        *(statement[field].tolist() for field in statement.dtype.names),
    )
    good, uncertain, gap = tally.seconds.tolist()
    duration = (period.end - period.start) / 1e6
    # A meter that was added or removed within the period has no tally for the rest of it.
    if not period.clock_stepped and duration - (good + uncertain + gap) > 1:
        gap = duration - good - uncertain

    conditions = int(tally.conditions)
    flags = [flag for bit, flag in CONDITION_NAMES.items() if conditions >> bit & 1]
    flags += flag_names(int(tally["flags"]) & ~Flag.AFTER_GAP)
    doubts = {
        "gap": gap,
        "substitute": statement.substituted.any(),
        "clock_step": period.clock_stepped,
    }
    flags += (doubt for doubt, present in doubts.items() if present)
    doubtful = uncertain > 0 or any(doubts.values())
    measured = good + uncertain > 0 or statement.measured.any()
    return {
        "time": format_time(period.end),
        "type": "record",
        "meter": meter,
        "period": name,
        "start": format_time(period.start),
        "end": format_time(period.end),
        "duration": duration,
        "quality": "bad" if not measured else "uncertain" if doubtful else "good",
        "flags": flags,
        "quantities": quantities,
        "fault_quantities": fault_quantities,
        "flow_time": float(tally.flow_time),
        "uncertain_time": uncertain,
        "gap_time": gap,
        "means": _means(tally, KINDS[kind].settings.model_fields),
        "configs": list(period.configs),
    }


def _means(tally: Record, keys: Container[str]) -> Payload:
    """Weighted by standard volume, or by time if nothing flowed. Pressure is absolute."""
    means = {}
    for index, (name, (unit, scale, offset)) in enumerate(zip(MEANS, _MEAN_UNITS, strict=True)):
        if name in keys:
            total, weight = (tally.by_flow if tally.by_flow[index, 1] else tally.by_time)[index]
            value = float(total / weight * scale + offset) if weight else None
            means[name] = {"value": value, "unit": unit}
    return means
