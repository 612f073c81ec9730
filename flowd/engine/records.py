"""Hourly and daily quantity records, after API MPMS 21.1."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowd.engine import periods, totals
from flowd.engine.readings import Payload, Readings, amounts_payloads, flag_names
from flowd.engine.snapshot import format_time
from flowd.engine.state import OpenPeriod
from flowd.engine.status import STATUS_NAMES
from flowd.engine.totals import Quality
from flowd.inputs.units import parse_unit
from flowd.jit import Struct, StructArray, kernel, new_struct
from flowd.meters import KINDS
from flowd.meters.flags import Flag
from flowd.meters.kind import MeterKind
from flowd.meters.result import MAX_MEANS
from flowd.station.model import Station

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


class RecordBuilder:
    def __init__(self, station: Station) -> None:
        self._station = station
        column = {tag: index for index, tag in enumerate(station.signals)}
        meters = station.meters.values()
        self._mean_signals = np.full((len(meters), MAX_MEANS), -1)
        for row, meter in zip(self._mean_signals, meters, strict=True):
            for index, mean in enumerate(meter.kind.means):
                row[index] = column.get(meter.tag_of.get(mean.name, ""), -1)
        self._weighting = np.array([m.kind.output_index(m.kind.main_output) for m in meters])
        self._longest_absence = min(
            _LONGEST_ABSENCE, _MOST_EMPTY_RECORDS * periods.HOUR // len(meters)
        )

    def open(self, name: str, instant: int) -> OpenPeriod:
        return OpenPeriod(*periods.bounds(name, instant, self._station.settings))

    def enter(
        self,
        name: str,
        period: OpenPeriod,
        span: Span,
        readings: Readings,
        row: int,
        period_sums: StructArray,
        meter_keys: tuple[tuple[str, str], ...],
    ) -> tuple[OpenPeriod, list[Payload]]:
        """Add a row to the sums of an "hour" or a "day". Returns it, and any finished records.

        A row that straddles the end of a period is shared in proportion.
        """
        finished: list[Payload] = []
        behind = period.behind + span.seconds if span.end < period.start else 0.0
        period = period._replace(behind=behind)
        if behind > _PATIENCE_WITH_THE_CLOCK:
            finished += self._close(name, period, period_sums, meter_keys)
            period = self.open(name, span.end)._replace(clock_stepped=True)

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
                rows = readings.results, readings.reading_status, readings.inputs
                _add_row(
                    *rows,
                    row,
                    self._mean_signals,
                    self._weighting,
                    share,
                    span.seconds,
                    period_sums,
                )
            period = self._noting(period, span)
            if span.end < period.end:
                return period, finished
            finished += self._close(name, period, period_sums, meter_keys)
            if span.measured_from - period.end > self._longest_absence:
                period = self.open(name, span.measured_from)
            else:
                period = self.open(name, period.end)._replace(start=period.end)

    def _noting(self, period: OpenPeriod, span: Span) -> OpenPeriod:
        if self._station.config not in period.configs:
            period = period._replace(configs=(*period.configs, self._station.config))
        return period._replace(clock_stepped=True) if span.clock_stepped else period

    def _close(
        self,
        name: str,
        period: OpenPeriod,
        period_sums: StructArray,
        meter_keys: tuple[tuple[str, str], ...],
    ) -> Iterator[Payload]:
        for index, (meter, kind) in enumerate(meter_keys):
            if index < len(self._station.meters) or period_sums[index].seconds.any():
                yield _record(self._station, name, period, meter, kind, period_sums[index])
        period_sums[:] = new_struct(period_sums.dtype)


def _add_idle_time(period_sums: NDArray[np.void], period: OpenPeriod, span: Span) -> None:
    until = min(span.measured_from, period.end)
    idle = (until - max(span.idle_from, period.start)) / 1e6
    # A clock that is set right leaps over time that was counted while it was behind.
    uncounted = (until - period.start) / 1e6 - period_sums["seconds"].sum(axis=1)
    period_sums["seconds"][:, Quality.BAD] += np.maximum(np.minimum(idle, uncounted), 0.0)


@kernel
def _add_row(
    results: StructArray,
    reading_status: StructArray,
    inputs: StructArray,
    row: int,
    mean_signals: NDArray[np.int64],
    weighting: NDArray[np.int64],
    share: float,
    seconds: float,
    period_sums: StructArray,
) -> None:
    """Add a `share` of a row that lasted `seconds`."""
    for m in range(len(weighting)):
        sums, result, reading = period_sums[m], results[row, m], reading_status[row, m]
        sums.seconds[reading.quality] += share * seconds
        sums.flags |= result.flags
        sums.conditions |= reading.conditions
        if reading.span > 0:
            totals.add_share(sums.amounts, result, reading, share)
        if reading.quality == Quality.BAD:
            continue
        for flow in result.value:
            if flow > 0:
                sums.flow_time += share * seconds
                break
        amount = totals.amount(result, reading, weighting[m]) * share
        for mean, signal in enumerate(mean_signals[m]):
            if signal >= 0 and not math.isnan(inputs[row, signal].value):
                for weighted, weight in ((sums.by_flow, amount), (sums.by_time, share * seconds)):
                    weighted[mean, 0] += weight * inputs[row, signal].value
                    weighted[mean, 1] += weight


def _record(
    station: Station, name: str, period: OpenPeriod, meter: str, kind: str, sums: Struct
) -> Payload:
    reported = new_struct(totals.REPORTED_TOTALS)
    totals.report_totals(sums.amounts, reported)
    quantities, fault_quantities = amounts_payloads(
        station.outputs(KINDS[kind]),
        *(reported[field].tolist() for field in reported.dtype.names),
    )
    good, uncertain, gap = sums.seconds.tolist()
    duration = (period.end - period.start) / 1e6
    # A meter that was added or removed within the period has no sums for the rest of it.
    if not period.clock_stepped and duration - (good + uncertain + gap) > 1:
        gap = duration - good - uncertain

    conditions = int(sums.conditions)
    flags = [flag for bit, flag in STATUS_NAMES.items() if conditions >> bit & 1]
    flags += flag_names(int(sums["flags"]) & ~Flag.AFTER_GAP)
    doubts = {
        "gap": gap,
        "substitute": reported.substituted.any(),
        "clock_step": period.clock_stepped,
    }
    flags += (doubt for doubt, present in doubts.items() if present)
    doubtful = uncertain > 0 or any(doubts.values())
    measured = good + uncertain > 0 or reported.measured.any()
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
        "flow_time": float(sums.flow_time),
        "uncertain_time": uncertain,
        "gap_time": gap,
        "means": _means(sums, KINDS[kind]),
        "configs": list(period.configs),
    }


def _means(sums: Struct, kind: MeterKind) -> Payload:
    """Weighted by the main output, or by time if nothing flowed. Pressure is absolute."""
    means = {}
    for index, (name, unit) in enumerate(kind.means):
        total, weight = (sums.by_flow if sums.by_flow[index, 1] else sums.by_time)[index]
        value = float(parse_unit(unit).from_si(total / weight)) if weight else None
        means[name] = {"value": value, "unit": unit}
    return means
