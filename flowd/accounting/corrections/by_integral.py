"""A record's gas under other settings, when its inputs have expired.

Gas is the integral value times a multiplier. The multiplier changes as the flow does at the one
steady point that has the record's averages and the record's integral value.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from flowd.engine import Engine, SignalRemapper, steady_snapshot
from flowd.ledger import Configurations
from flowd.model import Direction, Record
from flowd.station import Meter, Station


class Multipliers:
    def __init__(self, configs: Configurations) -> None:
        self._configs, self._engine = configs, cache(self._build_engine)

    def scaled(self, record: Record, changes: Iterable[tuple[float, str, str]]) -> Record | None:
        """Gas is taken to have flowed evenly, where only a share of the hour changes."""
        factors = dict.fromkeys(record.amounts.names, 1.0)
        for share, old, new in changes:
            if (change := self._change(record, old, new)) is None:
                return None
            for name in factors:
                factors[name] += (change.get(name, 1) - 1) * share
        return replace(record.scaled(factors), extremes=None)

    def _change(self, record: Record, recorded: str, corrected: str) -> dict[str, float] | None:
        """By total, the factor from one configuration to the other. None if it cannot be known."""
        then, name = self._configs[recorded], record.meter
        meter, gas = then.meters[name], self._configs[corrected].meters[name].gas
        if gas.analyser and (gas.settings, gas.analyser) != (
            meter.gas.settings,
            meter.gas.analyser,
        ):
            return None  # The analyses of the time are gone with the inputs.
        samples = {
            tuple(each.changes_within(record.start, record.end)) for each in (gas, meter.gas)
        }
        if len(samples) > 1:
            return None  # A sample begins within the record, whose flow over time is gone.
        if not (point := _steady_point(record, then, meter)):
            return None
        snapshot = steady_snapshot(list(then.signals), point, then.counters(), then.cycle)
        snapshot.time[:] = record.end
        flows = []
        for config in (recorded, corrected):
            engine = self._engine(config, name)
            inputs = SignalRemapper(then, engine.station, rescale=True)(snapshot)
            [reading] = engine.step(inputs, engine.start(""))[0].at(1)
            values = (flow.value for flow in reading.flows.values())
            flows.append(dict(zip(reading.totals.names, values, strict=True)))
        if not all(flow > 0 for each in flows for flow in each.values()):
            return None
        return {total: flows[1].get(total, flow) / flow for total, flow in flows[0].items()}

    def _build_engine(self, config: str, meter: str) -> Engine:
        return Engine(self._configs[config].with_only(meter, as_stated=True))


def _steady_point(record: Record, station: Station, meter: Meter) -> dict[str, float] | None:
    """By tag, in each signal's own unit. A counter's value is its advance in one cycle."""
    integral, seconds, gas = meter.kind.integral, record.times.flow, record.amounts
    has_reverse = any(gas.in_direction(name, Direction.REVERSE) for name in gas.names)
    if not (integral and seconds and record.integral and record.linear_means) or has_reverse:
        return None
    si = dict.fromkeys(("reverse_rate", "reverse_differential_pressure"), 0.0)
    si |= dict.fromkeys(("direction", "direction_signal"), 0.0)
    si |= {name: mean for name, mean in record.linear_means.items() if mean is not None}
    (signal, power), *others = integral.powers.items()
    term = record.integral.value / integral.per_si / meter.prepared.integral_scale
    si[signal] = (term / seconds / math.prod(si[n] ** p for n, p in others)) ** (1 / power)
    point, counters = {}, station.counters()
    for name in si.keys() & meter.tag_of.keys():
        unit = station.absolute_unit(tag := meter.tag_of[name])
        point[tag] = (
            si[name] * station.cycle / unit.scale if tag in counters else unit.from_si(si[name])
        )
    return station.operating_point(point)
