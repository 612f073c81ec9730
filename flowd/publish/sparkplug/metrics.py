"""Readings and the status as Sparkplug metrics."""

from collections.abc import Iterator
from datetime import datetime

from flowd.engine import Payload, directions
from flowd.publish.sparkplug.wire import Metric

# Sparkplug has no code for uncertain. Stale is the one that does not claim to be good.
_QUALITIES = {"good": 192, "uncertain": 500, "bad": 0}
_OF_STATUS = ("version", "config", "durable", "overruns", "missed_cycles", "backlog", "cycle_ms")


def of_reading(reading: Payload) -> Iterator[Metric]:
    time = round(datetime.fromisoformat(reading["time"]).timestamp() * 1000)
    for name, flow in reading["values"].items():
        quality = _QUALITIES["bad" if flow["value"] is None else reading["quality"]]
        yield Metric(f"values/{name}", flow["value"], time, flow["unit"], quality)
        yield Metric(f"uncertainties/{name}", flow["U"], time, flow["unit"], quality)
    for way in directions(reading):
        for name, total in reading[f"{way}totals"].items():
            fault_total = reading[f"{way}fault_totals"][name]["value"]
            yield Metric(f"{way}totals/{name}", total["value"], time, total["unit"])
            yield Metric(f"uncertainties/{way}{name}", total["U"], time, total["unit"])
            yield Metric(f"{way}fault_totals/{name}", fault_total, time, total["unit"])
    yield from (Metric(key, reading[key], time) for key in ("quality", "epoch", "seq"))
    yield Metric("flags", " ".join(reading["flags"]), time)
    if "skipped" in reading:
        yield Metric("skipped", reading["skipped"], time)


def of_status(status: Payload, time: int) -> Iterator[Metric]:
    yield from (Metric(f"status/{key}", status[key], time) for key in _OF_STATUS)
    yield Metric("status/alarms", len(status["alarms"]), time)
