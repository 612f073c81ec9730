"""The latest cycle in Prometheus's text format."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from flowd.engine import Payload, directions
from flowd.publish import CycleOutput

_COUNTS = {
    "cycles": "Cycles completed.",
    "overruns": "Cycles that took longer than their budget.",
    "missed_cycles": "Cycles that were passed over.",
    "dropped": "Readings deleted before the broker had them.",
}


def exposition(output: CycleOutput, status: Payload) -> bytes:
    return generate_latest(_CycleCollector(output, status))


@dataclass
class _CycleCollector(Collector):
    output: CycleOutput
    status: Payload

    def collect(self) -> Iterator[Metric]:
        yield from self._of_station()
        yield from self._of_meters()

    def _of_station(self) -> Iterator[Metric]:
        status = self.status
        for key, meaning in _COUNTS.items():
            yield CounterMetricFamily(f"flowd_{key}", meaning, status[key])
        time = datetime.fromisoformat(status["time"]).timestamp()
        for name, meaning, value in (
            ("last_cycle_timestamp_seconds", "When the last cycle ran.", time),
            ("cycle_duration_seconds", "Of the last cycle.", status["cycle_ms"] / 1000),
            ("durable", "Whether the ledger works.", status["durable"]),
            ("backlog_readings", "Readings that wait for the broker.", status["backlog"]),
            (
                "broker_problem",
                "Whether the broker is out of reach, or refuses messages.",
                bool(status["broker_problem"]),
            ),
            ("alarms", "Alarms that are set.", len(status["alarms"])),
        ):
            yield GaugeMetricFamily(f"flowd_{name}", meaning, float(value))
        devices = GaugeMetricFamily("flowd_device_up", "Whether it answers.", labels=["device"])
        for name, answers in status["devices"].items():
            devices.add_metric([name], answers)
        yield devices

    def _of_meters(self) -> Iterator[Metric]:
        labels = ["meter", "quantity", "unit"]
        flows = GaugeMetricFamily("flowd_flow", "Absent while it is bad.", labels=labels)
        expanded = GaugeMetricFamily("flowd_flow_uncertainty", "Expanded.", labels=labels)
        totals = CounterMetricFamily("flowd_amount", "As in the ledger.", labels=labels)
        quality = GaugeMetricFamily("flowd_quality", "1 if it has.", labels=["meter", "quality"])
        reverse = CounterMetricFamily("flowd_reverse_amount", "In reverse flow.", labels=labels)
        labels = [*labels, "direction"]
        signed = GaugeMetricFamily("flowd_difference", "A total that may fall.", labels=labels)
        for reading in self.output.payloads():
            meter = reading["meter"]
            for each in ("good", "uncertain", "bad"):
                quality.add_metric([meter, each], reading["quality"] == each)
            may_fall = self.output.readings.station.meters[meter].totals_may_fall
            for way in directions(reading):
                for name, total in reading[f"{way}totals"].items():
                    own = [meter, name, total["unit"]]
                    if may_fall:  # Prometheus would take a counter's fall for a reset.
                        signed.add_metric([*own, "reverse" if way else "forward"], total["value"])
                    else:
                        (reverse if way else totals).add_metric(own, total["value"])
            for name, flow in reading["values"].items():
                if flow["value"] is not None:
                    flows.add_metric([meter, name, flow["unit"]], flow["value"])
                    expanded.add_metric([meter, name, flow["unit"]], flow["U"])
        yield from (flows, expanded, totals, quality)
        yield from (family for family in (reverse, signed) if family.samples)
