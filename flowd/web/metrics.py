"""The latest cycle in Prometheus's text format."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from flowd.model import Direction, Part, Quality, Status
from flowd.publish import CycleOutput


def exposition(output: CycleOutput, status: Status) -> bytes:
    return generate_latest(_CycleCollector(output, status))


@dataclass
class _CycleCollector(Collector):
    output: CycleOutput
    status: Status

    def collect(self) -> Iterator[Metric]:
        yield from self._of_station()
        yield from self._of_meters()

    def _of_station(self) -> Iterator[Metric]:
        status, timing = self.status, self.status.timing
        for name, meaning, count in (
            ("cycles", "Cycles completed.", timing.cycles),
            ("overruns", "Cycles that took longer than their budget.", timing.overruns),
            ("missed_cycles", "Cycles that were passed over.", timing.missed),
            ("dropped", "Readings deleted before the broker had them.", status.dropped),
        ):
            yield CounterMetricFamily(f"flowd_{name}", meaning, count)
        for name, meaning, value in (
            (
                "last_cycle_timestamp_seconds",
                "When the last cycle ran.",
                status.time // 1000 / 1000,
            ),
            ("cycle_duration_seconds", "Of the last cycle.", timing.last),
            ("durable", "Whether the ledger works.", status.durable),
            ("backlog_readings", "Readings that wait for the broker.", status.backlog),
            (
                "broker_problem",
                "Whether the broker is out of reach, or refuses messages.",
                bool(status.broker_problem),
            ),
            ("alarms", "Alarms that are set.", len(status.alarms)),
        ):
            yield GaugeMetricFamily(f"flowd_{name}", meaning, float(value))
        devices = GaugeMetricFamily("flowd_device_up", "Whether it answers.", labels=["device"])
        for name, answers in status.devices.items():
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
        for meter, reading in self.output.meters.items():
            for each in Quality:
                quality.add_metric([meter, each.word], reading.quality == each)
            may_fall = self.output.readings.station.meters[meter].totals_may_fall
            for way in reading.totals.directions:
                for name in reading.totals.names:
                    own = [meter, name, reading.units[name].symbol]
                    total = reading.shown_total(name, Part(way)).value
                    if may_fall:  # Prometheus would take a counter's fall for a reset.
                        signed.add_metric([*own, way.value], total)
                    else:
                        (totals if way is Direction.FORWARD else reverse).add_metric(own, total)
            for name in reading.flows:
                if not math.isnan((flow := reading.shown_flow(name)).value):
                    own = [meter, name, reading.units[name].symbol]
                    flows.add_metric(own, flow.value)
                    expanded.add_metric(own, flow.expanded)
        yield from (flows, expanded, totals, quality)
        yield from (family for family in (reverse, signed) if family.samples)
