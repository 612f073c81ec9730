"""A meter's past as it was measured: from the stored inputs, or for a long span from records."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from flowd.engine import Readings, SignalStatus
from flowd.inputs import parse_unit
from flowd.ledger import BrokenChainError, Configurations, Reader, Recomputer, Window
from flowd.model import HOUR, Part, Payload, Quality, Record
from flowd.station import Meter, Station
from flowd.web.thinning import blank_samples, thinned

# What one query may recompute. A cycle costs as much as its signals and so many more.
_MOST_WORK, _WORK_OF_A_CYCLE, _MOST_SEGMENTS = 380_000, 30, 100
Samples = NDArray[np.void]


def history(
    reader: Reader,
    configs: Configurations,
    station: Station,
    meter: Meter,
    window: Window,
    points: int,
) -> Payload:
    most_cycles = _MOST_WORK // (len(station.signals) + _WORK_OF_A_CYCLE)
    first, last = reader.cycles_in(window) or (1, 0)
    starts = reader.segment_starts(first, last) if last else []
    oldest, parts = reader.deleted_until(), []
    fits = last - first < most_cycles and len(starts) <= _MOST_SEGMENTS
    if not fits or not starts or (oldest and oldest > window.start):
        overlapping = Window(window.start - HOUR + 1, window.end)
        hours = [each.entry for each in reader.records("hour", overlapping, meter.name)]
        if fits and starts:  # Only for the time whose inputs have expired.
            hours = [hour for hour in hours if oldest and hour.start < oldest]
        parts.append(_of_records(hours, meter))
    from_records = sum(map(len, parts))
    since = int(parts[0]["end"].max()) if from_records else window.start
    if rest := since < window.end and reader.cycles_in(Window(since, window.end)):
        cycles = max(rest[0], rest[1] - most_cycles), rest[1]
        recomputed = _of_inputs(reader, configs, meter, *cycles)
        parts += (each[(each["end"] > since) & (each["start"] < window.end)] for each in recomputed)
    samples = np.concatenate([blank_samples(0), *parts])
    main = station.outputs(meter.kind)[meter.kind.output_index(meter.kind.main_output)]
    units = {main.name: main.unit} | {m.name: station.units.of_mean(m) for m in meter.kind.means}
    converters = [
        lambda si: si * main.per_si,
        *(parse_unit(u).from_si for u in [*units.values()][1:]),
    ]
    return {
        "meter": meter.name,
        "source": "records" if from_records else "inputs",
        "longest_from_inputs": most_cycles * station.cycle,
        "units": units,
        "history": thinned(samples, window, points, dict(zip(units, converters, strict=True))),
    }


def _of_inputs(
    reader: Reader, configs: Configurations, meter: Meter, first: int, last: int
) -> Iterator[Samples]:
    recomputer = Recomputer(meters=[meter.name])
    for start in reader.segment_starts(first, last)[-_MOST_SEGMENTS:]:
        with suppress(BrokenChainError):  # It then shows as a gap.
            segment = reader.segment(start, last)
            if segment and (readings := recomputer.readings(configs, segment)):
                yield _of_readings(readings, meter)


def _of_readings(readings: Readings, now: Meter) -> Samples:
    station, meter = readings.station, readings.station.meters[now.name]
    if meter.kind.main_output != now.kind.main_output:
        return blank_samples(0)
    column, main = (
        list(station.meters).index(now.name),
        meter.kind.output_index(meter.kind.main_output),
    )
    results, status = (
        np.asarray(each)[:, column] for each in (readings.results, readings.reading_status)
    )
    samples, seconds = blank_samples(len(results)), np.nan_to_num(readings.interval)
    samples["start"], samples["end"] = readings.time - np.rint(seconds * 1e6), readings.time
    samples["quality"], is_bad = status["quality"], status["quality"] == Quality.BAD
    samples["gap_time"] = seconds * is_bad
    samples["frozen_time"] = seconds * (status["conditions"] >> SignalStatus.FROZEN_BY_OPERATOR & 1)
    samples["mean"][:, 0] = np.where(is_bad, np.nan, results["value"][:, main])
    samples["U"] = np.where(is_bad, np.nan, results["u"][:, main] * results["k"][:, main])
    for place, mean in enumerate(now.kind.means, start=1):
        if tag := meter.tag_of.get(mean.name):
            samples["mean"][:, place] = readings.inputs["value"][:, station.columns[tag]]
    samples["low"] = samples["high"] = samples["mean"]
    return samples[seconds > 0]


def _of_records(hours: list[Record], meter: Meter) -> Samples:
    output = meter.kind.outputs[meter.kind.output_index(meter.kind.main_output)]
    total, means = output.total_name, [mean.name for mean in meter.kind.means]
    hours = [hour for hour in hours if total in hour.amounts.names]
    samples = blank_samples(len(hours))
    for sample, hour in zip(samples, hours, strict=True):
        sample["start"], sample["end"], sample["quality"] = hour.start, hour.end, hour.quality
        sample["gap_time"], sample["frozen_time"] = hour.times.gap, hour.times.frozen
        if (seconds := hour.measured_time) <= 0:
            continue
        gas = hour.amounts
        sample["mean"][0] = gas.net(total) / seconds
        sample["U"] = sum(gas.of(total, Part(way)).expanded for way in gas.directions) / seconds
        for place, name in enumerate(means, start=1):
            if (mean := (hour.linear_means or hour.means).get(name)) is not None:
                sample["mean"][place] = mean
        for place, name in enumerate([output.name, *means]):
            ends = (hour.extremes or {}).get(name) or [sample["mean"][place]] * 2
            sample["low"][place], sample["high"][place] = ends
    return samples
