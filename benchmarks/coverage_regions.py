"""What the coverage benchmarks share: gases, a way to measure drawn plants, and the verdict."""

import math
from typing import NamedTuple

import numpy as np

from flowd.jit import struct_array
from flowd.meters import INPUT, MAX_MEMORY, RESULT, MeterBatch, Severity
from tests.support.stations import GAS_3

GASES = {
    "lean": GAS_3,
    "rich": {"methane": 81.7, "ethane": 10.5, "propane": 3.6, "n_butane": 0.9, "nitrogen": 2.5}
    | {"carbon_dioxide": 0.8},
}
U_DENSITY = 0.0005
"""The true density is GERG-2008's, by pyaga8, and errs by this much."""


class Region(NamedTuple):
    meter: str
    place: str
    plants: int
    good: int
    coverage: np.ndarray
    """Of the good readings, in per cent, for each flowrate."""
    has_margin: bool
    """Whether the budget here is wider on purpose."""

    @property
    def holds(self):
        """From 94 to 97 %, give or take three standard errors of so many readings."""
        if not self.good:
            return True
        low, high = (300 * math.sqrt(p * (1 - p) / self.good) for p in (0.94, 0.97))
        too_wide = self.coverage.max() > 97 + high and not self.has_margin
        return self.coverage.min() >= 94 - low and not too_wide

    def __str__(self):
        figures = " ".join(f"{each:5.1f}" for each in self.coverage) if self.good else "-"
        verdict = "" if self.holds else "  FAILS"
        share = 100 * self.good / self.plants
        return f"{self.meter:<44} {self.place:<44} good {share:5.1f} %  holds {figures}{verdict}"


def judged(meter, place, kind, results, truth, has_margin=False, places=None):
    """From each plant's RESULT, and its true flowrates in SI. `places` picks among the outputs."""
    good = results["flags"] & kind.flags_from(Severity.UNCERTAIN) == 0
    places = places or list(range(len(kind.outputs)))
    value, u, k = (results[field][:, places] for field in ("value", "u", "k"))
    held = (abs(value - np.asarray(truth)[..., places]) <= k * u)[good]
    coverage = 100 * held.sum(axis=0) / max(len(held), 1)
    return Region(meter, place, len(results), len(held), coverage, has_margin)


class Plants:
    """One meter for each plant, all of one kind."""

    def __init__(self, kind, parameters):
        self.kind, self._count = kind, len(parameters)
        wiring = np.arange(self._count * len(kind.input_names)).reshape(self._count, -1)
        self._batch = MeterBatch(kind, parameters, [0] * self._count, wiring)

    def measure(self, gas, members=None, **inputs):
        """Each input is its values, or a dict of INPUT's fields. Gives a RESULT for each value.

        If there is one meter, the values are its rows.
        """
        fields = {
            name: each if isinstance(each, dict) else {"value": each}
            for name, each in inputs.items()
        }
        size = max(np.size(each["value"]) for each in fields.values())
        signals = struct_array((size, len(self.kind.input_names)), INPUT)
        for column, name in enumerate(self.kind.input_names):
            for field, values in fields.get(name, {"value": math.nan}).items():
                signals[field][:, column] = values
        gases, rows = struct_array(1, gas.dtype), size // self._count
        gases[0] = gas
        if members is None:
            members = struct_array((rows, self._count, 0), RESULT)
        memory = np.zeros((self._count, MAX_MEMORY))
        return self._batch.measure(gases, memory, signals.reshape(rows, -1), members)[0].ravel()


def transmitted(rng, plants, true, u):
    """What each plant's transmitter shows, and its stated uncertainty."""
    return {"value": true + u * rng.standard_normal(plants), "u": u}
