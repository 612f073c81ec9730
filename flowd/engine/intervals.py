"""Lopsided intervals, from the shape that a Monte Carlo run found at a nearby operating point.

Such a run takes too long for the cycle. So its result is an input of later cycles, and is recorded.
"""

from typing import NamedTuple

import numpy as np

from flowd.jit import Floats, StructArray
from flowd.station import Station
from flowd.uncertainty import NORMAL_95, Distribution

_LEAST_SKEW = 0.1  # How far an end must be from the normal distribution's, in units of u.
_FURTHEST = 3.0  # From the run's operating point, in units of u.


class CoverageInterval(NamedTuple):
    method: float
    flow: float
    """The run's own, in SI."""
    low: float
    high: float
    """The ends of its shortest interval, from that flow and in units of u."""

    @classmethod
    def found(
        cls, distribution: Distribution, method: int, flow: float, u: float
    ) -> "CoverageInterval":
        return cls(method, flow, *((end - flow) / u for end in distribution.shortest))


def interval_columns(station: Station) -> list[str]:
    """The names of a snapshot's `coverage`."""
    return [
        f"{meter.name}.{meter.kind.outputs[output].name}.{field}"
        for meter, output in station.sampled_flowrates
        for field in CoverageInterval._fields
    ]


class SkewedIntervals:
    def __init__(self, station: Station) -> None:
        places = [(list(station.meters).index(m.name), i) for m, i in station.sampled_flowrates]
        self._places = slice(None), *np.array(places, np.int64).reshape(-1, 2).T

    def apply(self, intervals: Floats, results: StructArray) -> None:
        """Set `below` and `above` in results[row, meter], where a shape is skewed and fits."""
        if not intervals.size:
            return
        method, flow, low, high = np.moveaxis(intervals.reshape(len(intervals), -1, 4), 2, 0)
        own, value, u, k = (results[field][self._places] for field in ("method", "value", "u", "k"))
        fits = (method == own) & (abs(value - flow) <= _FURTHEST * u) & (low < 0) & (high > 0)
        skewed = np.maximum(abs(low + NORMAL_95), abs(high - NORMAL_95)) > _LEAST_SKEW
        # Normal draws know nothing of the degrees of freedom, which k does.
        for field, end in (("below", -low), ("above", high)):
            results[field][self._places] = np.where(fits & skewed, end * u * k / NORMAL_95, 0.0)
