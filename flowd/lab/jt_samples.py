"""Random operating points of orifice meters, each with its exact Joule-Thomson factor."""

from typing import NamedTuple

import numpy as np

from flowd.gas import fluid, ranges
from flowd.gas.components import COMPONENTS, COUNT
from flowd.jit import Floats
from flowd.meters.orifice import joule_thomson
from flowd.meters.orifice.iso5167 import Plate, Taps
from flowd.meters.orifice.joule_thomson import ModelInputs

DOMAIN = {
    "carbon_dioxide": (0.0, 0.2),
    "hydrogen": (0.0, 0.1),
    "pressure": (0.0, 12e6),
    "temperature": (263.0, 368.0),
    "differential_pressure": (0.0, 0.2e6),
    "density": (0.0, 250.0),  # Wider than the other inputs let it get.
    "relative_density": (0.55, 0.80),
    "calorific_value": (30e6, 45e6),
    "beta": (0.1, 0.75),
}
_BASE = fluid.BaseConditions(101325.0, 273.15, 298.15)
_METHANE = COMPONENTS.index("methane")


class Samples(NamedTuple):
    inputs: Floats
    """One row for each of ModelInputs."""
    factor: Floats


def draw(rng: np.random.Generator, count: int, *, field: bool) -> Samples:
    """Points over the whole domain.

    The published sampling draws every component and both diameters uniformly, which makes lean
    gas and small plates rare. They are common in service, and the `field` sampling includes them.
    """
    points = [_draw_point(rng, field) for _ in range(count)]
    return Samples(np.array([p[0] for p in points]).T.copy(), np.array([p[1] for p in points]))


def _draw_point(rng: np.random.Generator, field: bool) -> tuple[ModelInputs, float]:
    gas = fluid.describe_gas(_draw_composition(rng, field), _BASE)
    plate = _draw_plate(rng, field)
    while True:
        pressure, temperature, dp = (
            rng.uniform(*DOMAIN[name])
            for name in ("pressure", "temperature", "differential_pressure")
        )
        if dp <= 0.25 * pressure:
            break
    measured = fluid.state_at(gas, pressure, temperature)
    uncorrected = joule_thomson.flow_at(gas, measured, plate, dp)
    _, corrected = joule_thomson.exact(gas, measured, uncorrected, plate, dp)
    inputs = joule_thomson.model_inputs(gas, measured, dp, plate.bore / plate.pipe)
    return inputs, corrected.mass_flow / uncorrected.mass_flow


def _draw_composition(rng: np.random.Generator, field: bool) -> Floats:
    while True:
        x = np.zeros(COUNT)
        for name, members in ranges.MEMBERS.items():
            low, high = ranges.FRACTION_RANGES[name]
            x[members] = rng.uniform(low, high) / len(members)
        if field:
            x *= rng.random(COUNT) < 0.7  # Most gases lack some components altogether.
            x *= min(1.0, rng.uniform(0.0, 1.5))
        x[_METHANE] = 0
        x[_METHANE] = 1 - x.sum()
        normal = ranges.normal_properties(x)
        if ranges.within(normal.relative_density, *DOMAIN["relative_density"]) and ranges.within(
            normal.gross_per_volume, *DOMAIN["calorific_value"]
        ):
            return x


def _draw_plate(rng: np.random.Generator, field: bool) -> Plate:
    while True:
        pipe = rng.uniform(0.05, 1.0)
        bore = pipe * rng.uniform(*DOMAIN["beta"]) if field else rng.uniform(0.0125, 0.75)
        if bore >= 0.0125 and ranges.within(bore / pipe, *DOMAIN["beta"]):
            return Plate(pipe, bore, Taps.CORNER.value)
