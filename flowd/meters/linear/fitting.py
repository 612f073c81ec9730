"""A turbine's fitted curve, from its table or its certificate."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from flowd.errors import InputError
from flowd.inputs.tables import Table
from flowd.jit import Floats, Struct
from flowd.meters.kind import MeterContext, PreparedMeter
from flowd.meters.linear import curve
from flowd.meters.linear.certificate import certified_curve
from flowd.meters.linear.points import outlier_warnings, read_points
from flowd.meters.linear.turbine_settings import TurbineSettings
from flowd.uncertainty import UndeterminedError

_LEAST_DENSITY_SPREAD = 0.1
_MOST_CURVE_SPREAD = 3.0  # In units of the points' scatter.


def fitted_curve(settings: TurbineSettings, context: MeterContext) -> PreparedMeter:
    """Its parameters are a CURVE."""
    if not settings.calibration:
        fitted, warnings = certified_curve(settings)
        summary = f"the {len(settings.coefficients or ())} coefficients of its certificate"
        return PreparedMeter(fitted, summary, tuple(warnings))
    table = context.files.table(settings.calibration)
    if "curve" not in settings.model_fields_set and not ("pressure" in table or "density" in table):
        raise InputError(
            f'{table.path}: has no column "density" or "pressure", which {settings.curve} needs; '
            'add density and reynolds, or pressure and temperature, or use curve = "linear"'
        )
    points = read_points(table, settings, context)
    model, fitted = _best_curve(table, points, settings.curve)
    warnings = [f"{table.path}: {doubt}" for doubt in _doubts(points, model, fitted)]
    warnings += outlier_warnings(table, points)
    summary = (
        f"{model} through {len(table)} points, scatter {fitted.scatter * 100:.3f} %, "
        f"largest residual {fitted.largest_residual * 100:.3f} %"
    )
    return PreparedMeter(fitted, summary, tuple(warnings), points=points)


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
