"""From a turbine's calibration to its kernel's parameters."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from flowd import units
from flowd.errors import InputError
from flowd.gas import fluid
from flowd.jit import Floats, Record, record
from flowd.meters.calibration import line_states
from flowd.meters.kind import Design, Surroundings
from flowd.meters.turbine import curve
from flowd.meters.turbine.certificate import certified_curve
from flowd.meters.turbine.kernel import TURBINE
from flowd.meters.turbine.settings import TurbineSettings
from flowd.tables.table import Table
from flowd.uncertainty.regression import UndeterminedError

_FASTEST_OVER_CALIBRATED = 2.0
_FASTEST_GAS = 60.0  # m/s, where no table says what the meter takes.
_LEAST_DENSITY_SPREAD = 0.1
_MOST_CURVE_SPREAD = 3.0  # In units of the points' scatter.


def design(settings: TurbineSettings, around: Surroundings) -> Design:
    points: dict[str, Floats] = {}
    fastest = _FASTEST_GAS * math.pi / 4 * settings.pipe_diameter**2 * settings.k_factor
    if settings.calibration:
        table = around.files.table(settings.calibration)
        points = _read_points(table, settings, around)
        model, fitted = _best_curve(table, points, settings.curve)
        fastest = _FASTEST_OVER_CALIBRATED * float((points["flow"] * points["k_factor"]).max())
        warnings = list(_doubts(table, points, model, fitted))
        summary = (
            f"{model} through {len(table)} points, scatter {fitted.scatter * 100:.3f} %, "
            f"largest residual {fitted.largest_residual * 100:.3f} %"
        )
    elif settings.coefficients:
        fitted, warnings = certified_curve(settings)
        summary = f"the {len(settings.coefficients)} coefficients of its certificate"
    else:  # A range that holds no flow, so that every reading says what it is worth.
        fitted = record(curve.CURVE, reynolds_range=math.e, mass_flow_range=1.0)
        fitted.coefficients[0], warnings = settings.k_factor, []
        summary = "its nominal factor, so every reading of a flow is uncertain"
    parameters = record(
        TURBINE,
        pipe_diameter=settings.pipe_diameter,
        pulses_per_input=1.0 if settings.flow is None else settings.k_factor,
        nominal_k_factor=settings.k_factor,
        curve=fitted,
        u_calibration=settings.calibration_uncertainty,
    )
    return Design(parameters, summary, tuple(warnings), max_pulse_rate=fastest, points=points)


def _read_points(
    table: Table, settings: TurbineSettings, around: Surroundings
) -> dict[str, Floats]:
    points = {"flow": table.positive("flow", units.VOLUME_FLOW)}
    if "pressure" in table and not ("density" in table and "reynolds" in table):
        states = line_states(table, around)
        viscosity = np.array([fluid.viscosity_at(around.gas, state) for state in states])
        points["pressure"] = np.array([state.pressure for state in states])
        points["density"] = np.array([state.density for state in states])
        mass_flow = points["density"] * points["flow"]
        points["reynolds"] = 4 * mass_flow / (math.pi * viscosity * settings.pipe_diameter)
    else:
        points["density"] = table.positive("density", units.DENSITY)
        points["reynolds"] = table.positive("reynolds", units.NUMBER)
    if "error" in table and "k_factor" not in table:
        points["k_factor"] = settings.k_factor * (1 + table.percentages("error"))
    else:
        points["k_factor"] = table.positive("k_factor", units.PULSES_PER_VOLUME)

    for index, (k_factor, reynolds) in enumerate(
        zip(points["k_factor"], points["reynolds"], strict=True)
    ):
        if abs(k_factor / settings.k_factor - 1) > curve.FURTHEST_FROM_NOMINAL:
            raise table.problem(
                index,
                f"a meter factor of {k_factor:g} 1/m3 is far from the nominal k_factor, "
                f"{settings.k_factor:g} 1/m3; check both, and their units",
            )
        if reynolds < curve.LEAST_REYNOLDS:
            raise table.problem(
                index, f"Re = {reynolds:g} is too low for a turbine; write it out in full"
            )
    return points


def _best_curve(table: Table, points: dict[str, Floats], choice: str) -> tuple[str, Record]:
    """Of the models that the choice allows and the points determine, the one with least scatter."""
    models = list(curve.COEFFICIENT_COUNT) if choice == "auto" else [choice]
    fits, mass_flow = {}, points["density"] * points["flow"]
    for model in models:
        with suppress(UndeterminedError):
            fits[model] = curve.fit(model, points["reynolds"], mass_flow, points["k_factor"])
    if not fits:
        needed = curve.COEFFICIENT_COUNT[models[0]] + 1
        raise InputError(
            f"{table.path}: its {len(table)} points do not determine the {models[0]} curve; "
            f"give {needed} or more, at different flows"
        )
    return min(fits.items(), key=lambda fit: float(fit[1].scatter))


def _doubts(table: Table, points: dict[str, Floats], model: str, fitted: Record) -> Iterator[str]:
    density, order = points["density"], np.argsort(points["reynolds"])
    if model == "nim2015" and np.ptp(density) < _LEAST_DENSITY_SPREAD * density.mean():
        yield (
            f"{table.path}: its points are at one pressure, and cannot determine the coefficient "
            'a5, which tells pressures apart; add a second pressure, or use curve = "nim2014"'
        )
    places = points["reynolds"][order], (density * points["flow"])[order]
    for reynolds, mass_flow in zip(
        *(np.sqrt(each[1:] * each[:-1]) for each in places), strict=True
    ):
        if curve.spread(fitted, reynolds, mass_flow) > _MOST_CURVE_SPREAD:
            yield (
                f"{table.path}: its points cannot determine the coefficients that decide the curve "
                f"near Re = {reynolds:.2g}; add a point there"
            )
            return
