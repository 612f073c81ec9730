"""Readings and the status as Sparkplug metrics."""

from collections.abc import Iterator

from flowd.model import Origin, Part, Quality, Reading, Status, encode
from flowd.publish.sparkplug.wire import Metric

# Sparkplug has no code for uncertain. Stale is the one that does not claim to be good.
_QUALITIES = {Quality.GOOD: 192, Quality.UNCERTAIN: 500, Quality.BAD: 0}


def of_reading(reading: Reading) -> Iterator[Metric]:
    time = reading.time // 1000
    for name in reading.flows:
        flow, unit = reading.shown_flow(name), reading.units[name].symbol
        value, expanded = encode.finite(flow.value), encode.finite(flow.expanded)
        quality = _QUALITIES[Quality.BAD if value is None else reading.quality]
        yield Metric(f"values/{name}", value, time, unit, quality)
        yield Metric(f"uncertainties/{name}", expanded, time, unit, quality)
    for direction in reading.totals.directions:
        measured, fault = Part(direction), Part(direction, Origin.FAULT)
        for name in reading.totals.names:
            total, unit = reading.shown_total(name, measured), reading.units[name].symbol
            fault_total = reading.shown_total(name, fault).value
            yield Metric(f"{measured.prefix}totals/{name}", total.value, time, unit)
            yield Metric(f"uncertainties/{measured.prefix}{name}", total.expanded, time, unit)
            yield Metric(f"{fault.prefix}totals/{name}", fault_total, time, unit)
    yield Metric("quality", reading.quality.word, time)
    yield Metric("epoch", reading.epoch, time)
    yield Metric("seq", reading.seq, time)
    yield Metric("flags", " ".join(reading.flags), time)
    if reading.skipped is not None:
        yield Metric("skipped", reading.skipped, time)


def of_status(status: Status, time: int) -> Iterator[Metric]:
    figures: dict[str, str | float] = {
        "version": status.version,
        "config": status.config,
        "durable": status.durable,
        "overruns": status.timing.overruns,
        "missed_cycles": status.timing.missed,
        "backlog": status.backlog,
        "cycle_ms": encode.milliseconds(status.timing.last),
        "alarms": len(status.alarms),
    }
    return (Metric(f"status/{name}", value, time) for name, value in figures.items())
