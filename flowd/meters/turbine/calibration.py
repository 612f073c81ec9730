"""From a turbine's calibration table to its kernel's parameters."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from flowd import units
from flowd.errors import InputError
from flowd.gas import fluid
from flowd.jit import Floats, Record, record
from flowd.meters.calibration import line_states
from flowd.meters.kind import Design, Surroundings
from flowd.meters.turbine import curve
from flowd.meters.turbine.kernel import TURBINE
from flowd.meters.turbine.settings import TurbineSettings
from flowd.tables import Table
from flowd.uncertainty.regression import UndeterminedError

_FURTHEST_FROM_NOMINAL = 0.2
_FASTEST_OVER_CALIBRATED = 2.0


class _Points(NamedTuple):
    flow: Floats
    density: Floats
    reynolds: Floats
    k_factor: Floats


def design(settings: TurbineSettings, around: Surroundings) -> Design:
    table = around.files.table(settings.calibration)
    points = _read_points(table, settings, around)
    model, fitted = _best_curve(table, points, settings.curve)
    parameters = record(
        TURBINE,
        pipe_diameter=settings.pipe_diameter,
        pulses_per_input=1.0 if settings.flow is None else settings.k_factor,
        nominal_k_factor=settings.k_factor,
        curve=fitted,
        u_calibration=settings.calibration_uncertainty,
    )
    return Design(
        parameters,
        summary=f"{model} through {len(table)} points, scatter {fitted.scatter * 100:.3f} %, "
        f"largest residual {fitted.largest_residual * 100:.3f} %",
        max_pulse_rate=_FASTEST_OVER_CALIBRATED * float((points.flow * points.k_factor).max()),
        points=points._asdict(),
    )


def _read_points(table: Table, settings: TurbineSettings, around: Surroundings) -> _Points:
    flow = table.positive("flow", units.VOLUME_FLOW)
    if "pressure" in table and not ("density" in table and "reynolds" in table):
        states = line_states(table, around)
        density = np.array([state.density for state in states])
        viscosity = np.array([fluid.viscosity_at(around.gas, state) for state in states])
        reynolds = 4 * density * flow / (math.pi * viscosity * settings.pipe_diameter)
    else:
        density = table.positive("density", units.DENSITY)
        reynolds = table.positive("reynolds", units.NUMBER)

    if "error" in table and "k_factor" not in table:
        error, unit = table.numbers("error")
        if unit.symbol != "%":
            raise table.header.problem("error", 'give it in per cent, headed "error [%]"')
        k_factor = settings.k_factor * (1 + error / 100)
    else:
        k_factor = table.positive("k_factor", units.PULSES_PER_VOLUME)

    for index in range(len(table)):
        if abs(k_factor[index] / settings.k_factor - 1) > _FURTHEST_FROM_NOMINAL:
            raise table.problem(
                index,
                f"a meter factor of {k_factor[index]:g} 1/m3 is far from the nominal k_factor, "
                f"{settings.k_factor:g} 1/m3; check both, and their units",
            )
        if reynolds[index] < 100:
            raise table.problem(
                index, f"Re = {reynolds[index]:g} is too low for a turbine; write it out in full"
            )
    return _Points(flow, density, reynolds, k_factor)


def _best_curve(table: Table, points: _Points, choice: str) -> tuple[str, Record]:
    """Of the models that the choice allows and the points determine, the one with least scatter."""
    models = list(curve.COEFFICIENT_COUNT) if choice == "auto" else [choice]
    fits = {}
    for model in models:
        if len(table) > curve.COEFFICIENT_COUNT[model]:
            with suppress(UndeterminedError):
                mass_flow = points.density * points.flow
                fits[model] = curve.fit(model, points.reynolds, mass_flow, points.k_factor)
    if not fits:
        needed = curve.COEFFICIENT_COUNT[models[0]] + 1
        raise InputError(
            f"{table.path}: its {len(table)} points do not determine the {models[0]} curve; "
            f"give {needed} or more, at different flows"
        )
    return min(fits.items(), key=lambda fit: float(fit[1].scatter))
