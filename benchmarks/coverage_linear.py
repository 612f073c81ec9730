"""Drawn linear meters, each with a smooth error curve that its certificate only samples."""

from itertools import product

import numpy as np

from benchmarks.coverage_dry_gas import flowrates, line
from benchmarks.coverage_regions import GASES, U_DENSITY, Plants, judged, transmitted
from flowd.meters.linear import interpolation
from tests.support.linear import CORIOLIS, ROTARY, ULTRASONIC, VORTEX, LinearStation
from tests.support.oracles import aga8

SET_POINTS = np.array([0.025, 0.05, 0.1, 0.25, 0.4, 0.7, 1.0])  # Of the highest flow.
POINT_SCATTER = 0.0001  # Of a run. The laboratory's stated uncertainty includes it.
BODY = {"body_expansion": "16e-6 1/K", "calibration_temperature": "20 degC"}
STIFFENING = {"pressure_effect": "0.012 %/bar", "calibration_pressure": "2 bara"}
METERS = {
    # The meter, its changes, its highest flow an hour, and how much it errs at the lowest.
    "turbine, linear": (ROTARY, {"kind": "turbine", "curve": "linear"}, 250, -0.008),
    "turbine, constant": (VORTEX, {"kind": "turbine", "curve": "constant"}, 1200, None),
    "rotary, linear": (ROTARY, {}, 250, -0.006),
    "rotary, constant from a table": (ROTARY, {"curve": "constant"}, 250, -0.002),
    "vortex, constant": (VORTEX, BODY, 1200, None),
    "ultrasonic, linear": (ULTRASONIC, BODY, 3200, 0.004),
    "ultrasonic, in reverse": (ULTRASONIC, {"direction": "both"}, -3200, 0.004),
    "coriolis, linear": (CORIOLIS, STIFFENING, 15000, -0.002),
    "coriolis, constant": (CORIOLIS, {"calibration": None}, 15000, None),
}


def true_factor(share, low_flow_error, offset):
    """Indicated over true, at this share of the highest flow."""
    return 1 + offset + low_flow_error * (SET_POINTS[0] / share) ** 0.75


def _calibrated(meter, highest, low_flow_error, offset, bias, rng):
    """Each plant's meter, after three runs at each set point."""
    parameters = np.full(len(bias), meter.prepared.parameters)
    shares = np.repeat(SET_POINTS, 3)
    for own, *errors, laboratory in zip(parameters, low_flow_error, offset, bias, strict=True):
        k_factor = true_factor(shares, *errors) * rng.normal(laboratory, POINT_SCATTER, len(shares))
        k_factor *= meter.settings.nominal_k_factor
        own["lines"][:] = interpolation.through(meter.settings.curve, shares * highest, k_factor)
    return Plants(meter.kind, parameters)


def linear_meters(folder, rng, plants):
    """A constant from a table has the whole spread of its points in its budget, as a margin."""
    for label, (name, keys, hourly, at_lowest) in METERS.items():
        file, meters = LinearStation(folder).meter(name, **keys), {}
        if name == ULTRASONIC:
            file.meter(name, zero_stability="0 m3/h")
        for gas, composition in GASES.items():
            file.document["gases"]["pipeline"] = {"composition": composition}
            file.set("gases.pipeline", composition_uncertainty=0)
            meters[gas] = file.load().meters[name]
        meter, highest = meters["lean"], abs(hourly) / 3600
        bias = rng.normal(1, meter.settings.calibration_uncertainty, plants)
        if at_lowest is None:  # The stated uncertainty is all that is known of it.
            errors, batch = (0.0, bias - 1), Plants(meter.kind, [meter.prepared.parameters])
        else:
            errors = at_lowest * rng.uniform(0.5, 1.5, plants), rng.normal(0, 0.002, plants)
            batch = _calibrated(meter, highest, *errors, bias, rng)

        states = (1.2e6, 320.0), (6e6, 280.0)
        for gas, share, (pressure, temperature) in product(GASES, (0.037, 0.17, 0.85), states):
            true, flow = aga8(GASES[gas], pressure, temperature, "gerg2008"), share * highest
            density = true.density * rng.normal(1, U_DENSITY, plants)
            sensed = np.full(plants, flow)
            if "body_expansion" in keys:
                sensed /= (1 + 16e-6 * (temperature - 293.15)) ** 3
            if "pressure_effect" in keys:
                sensed /= 1 + 0.012e-2 * (pressure - 2e5) / 1e5
            if name == CORIOLIS:
                sensed += rng.normal(0, 0.7 / 3600, plants)
            shown = np.sign(hourly) * sensed * true_factor(share, *errors)
            shown *= meter.settings.nominal_k_factor
            rate = transmitted(rng, plants, shown, 5e-5 * abs(shown))
            results = batch.measure(
                meters[gas].gas.struct, rate=rate, **line(rng, plants, pressure, temperature)
            )
            mass_flow = np.sign(hourly) * flow * (np.ones(plants) if name == CORIOLIS else density)
            place = f"{gas}, {share:.0%} of its range, {pressure / 1e6:g} MPa, {temperature:g} K"
            truth = flowrates(gas, mass_flow, density)
            yield judged(label, place, meter.kind, results, truth, label.endswith("table"))
