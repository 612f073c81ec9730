"""The simulated plant's true flows, kept for the whole of a soak."""

import math
import time
from array import array
from collections.abc import Mapping

import numpy as np

from flowd.jit import Floats
from flowd.station import Station

_SHORTEST_STEP = 0.05  # Seconds. More often, the plant would cost as much as the daemon.


def step_time(station: Station) -> float:
    """The seconds from one step of the plant to the next."""
    return max(station.cycle, _SHORTEST_STEP)


class TrueFlows:
    """One meter's, in the published units. Each lasts from its step of the plant to the next."""

    def __init__(self, times: Floats, flows: Floats, amount_per_second: Floats) -> None:
        self.times, self.flows = times, flows
        """By step, and by step and output."""
        self.amount_per_second = amount_per_second
        """By output: a flowrate times this is the amount that passes in a second."""
        passing = flows[:-1] * np.diff(times)[:, None] * amount_per_second
        self._amounts = np.cumsum(np.vstack([np.zeros_like(flows[:1]), passing]), axis=0)

    def step_at(self, times: Floats) -> np.ndarray:
        return np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)

    def passed_by(self, times: Floats) -> Floats:
        """The amounts since the start, by time and output."""
        step = self.step_at(times)
        since = np.maximum(times - self.times[step], 0)[:, None]
        return np.asarray(self._amounts[step] + self.flows[step] * since * self.amount_per_second)

    def extremes(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest flowrates in each stretch of time."""
        return self._extremes(self.flows, self.step_at(starts), self.step_at(ends))

    def passed_within(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """The least and the most that had passed in each stretch of time. Flows may turn in it."""
        first, last = self.step_at(starts), self.step_at(ends)
        edges = self.passed_by(starts), self.passed_by(ends)
        between = self._extremes(self._amounts, np.minimum(first + 1, last), last)
        candidates = [*edges, *(np.where((last > first)[:, None], b, edges[0]) for b in between)]
        return np.min(candidates, axis=0), np.max(candidates, axis=0)

    @staticmethod
    def _extremes(by_step: Floats, first: np.ndarray, last: np.ndarray) -> tuple[Floats, Floats]:
        bounds = np.stack([first, last + 1], axis=1).ravel()
        padded = np.vstack([by_step, by_step[-1:]])
        return np.minimum.reduceat(padded, bounds)[::2], np.maximum.reduceat(padded, bounds)[::2]


class Truth:
    """Times are the plant's: seconds since it started."""

    def __init__(self, station: Station) -> None:
        self._outputs = {name: station.outputs_of(m).values() for name, m in station.meters.items()}
        self._times, self._wall_clock_ahead = array("d"), array("d")
        self._flows = {name: array("d") for name in station.meters}
        self.installed_at = [0.0]
        """When each set of calibration errors was drawn."""

    def note(self, plant_time: float, flows: Mapping[str, Mapping[str, float]]) -> None:
        self._times.append(plant_time)
        self._wall_clock_ahead.append(time.time() - plant_time)
        for meter, outputs in self._outputs.items():
            own = flows.get(meter, {})
            self._flows[meter].extend(own.get(output.name, math.nan) for output in outputs)

    def plant_time(self, wall_clock: Floats) -> Floats:
        # A step is noted some time after it began. The quickest of its neighbours is the nearest.
        ahead = np.pad(self._wall_clock_ahead, 10, "edge")
        ahead = np.lib.stride_tricks.sliding_window_view(ahead, 21).min(axis=1)
        return np.asarray(wall_clock - np.interp(wall_clock, ahead + self._times, ahead))

    def of(self, meter: str) -> TrueFlows | None:
        """None for a log, and for a meter whose signals contradict another's."""
        outputs = self._outputs[meter]
        flows = np.array(self._flows[meter]).reshape(-1, len(outputs))
        if not len(flows) or np.isnan(flows).any():
            return None
        per_unit = np.array([output.total_per_si / output.per_si for output in outputs])
        return TrueFlows(np.array(self._times), flows, per_unit)
