"""Says how much gas is left out when counters start afresh after a restore."""

from dataclasses import replace

import numpy as np

from flowd.engine import CounterState, Engine, EngineState, Readings, Snapshot
from flowd.jit import copy_of
from flowd.model import Amounts, Event, Quality, Quantity, Reading, encode, event, format_time
from flowd.station import Station

_LONGEST_WAIT = 3600.0  # Seconds. A counter that is away for so long is left out.


def counts_of(state: EngineState, station: Station) -> dict[str, float]:
    """By tag, the count of each counter that has been read."""
    memory = np.asarray(state.adapted_to(station).signals)["counter"]
    return {
        tag: float(own["count"]["position"])
        for tag in station.counters()
        if (own := memory[station.columns[tag]])["state"] > CounterState.UNREAD
    }


class WithheldPulses:
    """Computes the first cycles again with the counters' old counts, and takes the difference."""

    def __init__(self, state: EngineState, station: Station) -> None:
        """`state` is the copy's own, and `station` that of its last cycle."""
        self._remembering, self._since = state, state.time
        self._engine, self._began = Engine(station), float("inf")
        self._gas: dict[str, Amounts] = {}

    def follow(
        self, snapshot: Snapshot, before: EngineState, readings: Readings, after: EngineState
    ) -> list[Event] | None:
        """Takes each cycle until it returns the events."""
        station = readings.station
        if station is not self._engine.station:
            self._engine = Engine(station)
        remembered, meters = self._remembering.adapted_to(station), copy_of(before.meters)
        meters["carried"] = remembered.meters["carried"]  # A sum may hold gas for a while.
        full, self._remembering = self._engine.step(
            snapshot, replace(before, signals=remembered.signals, meters=meters)
        )
        counters = station.counters()
        counted = [
            (whole, issued)
            for whole, issued in zip(full.at(0), readings.at(0), strict=True)
            if not station.meters[issued.meter].every_tag.isdisjoint(counters)
        ]
        for whole, issued in counted:
            so_far = self._gas.get(issued.meter, Amounts({}))
            self._gas[issued.meter] = _with_difference(so_far, whole.totals, issued.totals)
        self._began = min(self._began, after.elapsed)
        counts = counts_of(after, station)
        is_settled = counts_of(self._remembering, station).items() <= counts.items() and not any(
            whole.quality == Quality.BAD and station.meters[whole.meter].is_sum
            for whole, _ in counted
        )
        if not is_settled and after.elapsed - self._began < _LONGEST_WAIT:
            return None
        return [self._event(issued) for _, issued in counted if self._has_gas(issued.meter)]

    def _has_gas(self, meter: str) -> bool:
        return any(each.value for own in self._gas[meter].parts.values() for each in own.values())

    def _event(self, reading: Reading) -> Event:
        meter, start = reading.meter, format_time(self._since)
        message = (
            f"{meter}: the pulses since {start} may be in records that were issued already, so "
            "they are not counted; this event has their gas"
        )
        fields = {"meter": meter, "start": start, "end": format_time(reading.time)}
        gas = encode.amounts(self._gas[meter], reading.units)
        return event(reading.time, "pulses_withheld", message, **fields, **gas)


def _with_difference(so_far: Amounts, more: Amounts, less: Amounts) -> Amounts:
    """The conditions at which this gas flowed are unknown, so it has no uncertainty."""
    return Amounts(
        {
            part: {
                name: Quantity(so_far.of(name, part).value + each.value - less.of(name, part).value)
                for name, each in own.items()
            }
            for part, own in more.parts.items()
        }
    )
