"""From a linear meter's calibration to its kernel's parameters."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from flowd.inputs.errors import InputError
from flowd.inputs.tables.table import Table
from flowd.jit import Floats, Struct, new_struct
from flowd.meters.kind import MeterContext, PreparedMeter
from flowd.meters.linear import curve
from flowd.meters.linear.certificate import certified_curve
from flowd.meters.linear.kernel import LINEAR
from flowd.meters.linear.points import outlier_warnings, read_points
from flowd.meters.linear.settings import LinearSettings
from flowd.uncertainty.regression import UndeterminedError

_FASTEST_OVER_CALIBRATED = 2.0
_FASTEST_GAS = 60.0  # m/s, where no table says what the meter takes.
_LEAST_DENSITY_SPREAD = 0.1
_MOST_CURVE_SPREAD = 3.0  # In units of the points' scatter.


def prepare(settings: LinearSettings, context: MeterContext) -> PreparedMeter:
    points: dict[str, Floats] = {}
    fastest = _FASTEST_GAS * math.pi / 4 * settings.pipe_diameter**2 * settings.k_factor
    if settings.calibration:
        table = context.files.table(settings.calibration)
        points = read_points(table, settings, context)
        model, fitted = _best_curve(table, points, settings.curve)
        fastest = _FASTEST_OVER_CALIBRATED * float((points["flow"] * points["k_factor"]).max())
        warnings = [f"{table.path}: {doubt}" for doubt in _doubts(points, model, fitted)]
        warnings += outlier_warnings(table, points)
        summary = (
            f"{model} through {len(table)} points, scatter {fitted.scatter * 100:.3f} %, "
            f"largest residual {fitted.largest_residual * 100:.3f} %"
        )
    elif settings.coefficients:
        fitted, warnings = certified_curve(settings)
        summary = f"the {len(settings.coefficients)} coefficients of its certificate"
    else:  # A range that holds no flow, so that every reading says what it is worth.
        fitted = new_struct(curve.CURVE, reynolds_range=math.e, mass_flow_range=1.0)
        fitted.coefficients[0], warnings = settings.k_factor, []
        summary = "its nominal factor, so every reading of a flow is uncertain"
    parameters = new_struct(
        LINEAR,
        pipe_diameter=settings.pipe_diameter,
        pulses_per_input=1.0 if settings.flow is None else settings.k_factor,
        nominal_k_factor=settings.k_factor,
        curve=fitted,
        u_calibration=settings.calibration_uncertainty,
    )
    return PreparedMeter(
        parameters, summary, tuple(warnings), max_pulse_rate=fastest, points=points
    )


def _best_curve(table: Table, points: dict[str, Floats], choice: str) -> tuple[str, Struct]:
    """The curve that is named. For `auto`, the one with least scatter of those determined."""
    models, fits = list(curve.COEFFICIENT_COUNT) if choice == "auto" else [choice], {}
    for model in models:
        with suppress(UndeterminedError):
            fits[model] = curve.through(model, points)
    if not fits:
        needed = curve.COEFFICIENT_COUNT[models[0]] + 1
        raise InputError(
            f"{table.path}: its {len(table)} points do not determine the {models[0]} curve; "
            f"give {needed} or more, at different flows"
        )
    sound = [fit for fit in fits.items() if is_determined(points, *fit)]
    simplest = next(iter(fits.items()))
    return min(sound, key=lambda fit: float(fit[1].scatter), default=simplest)


def is_determined(points: Mapping[str, Floats], model: str, fitted: Struct) -> bool:
    """Whether the points fix the curve between them, with enough left over to show its scatter."""
    return fitted.degrees_of_freedom > 1 and not any(_doubts(points, model, fitted))


def _doubts(points: Mapping[str, Floats], model: str, fitted: Struct) -> Iterator[str]:
    density, order = points["density"], np.argsort(points["reynolds"])
    if model == "nim2015" and np.ptp(density) < _LEAST_DENSITY_SPREAD * density.mean():
        yield (
            "its points are at one pressure, and cannot determine the coefficient a5, which tells "
            'pressures apart; add a second pressure, or use curve = "nim2014"'
        )
    places = points["reynolds"][order], (density * points["flow"])[order]
    for reynolds, mass_flow in zip(
        *(np.sqrt(each[1:] * each[:-1]) for each in places), strict=True
    ):
        if curve.spread(fitted, reynolds, mass_flow) > _MOST_CURVE_SPREAD:
            yield (
                "its points cannot determine the coefficients that decide the curve "
                f"near Re = {reynolds:.2g}; add a point there"
            )
            return
