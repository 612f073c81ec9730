"""From a two-phase meter's calibration table to its kernel's parameters."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from flowd.errors import InputError
from flowd.inputs import Unit, units
from flowd.inputs.tables import Table
from flowd.jit import Floats, Struct, new_struct
from flowd.meters.calibration import line_states
from flowd.meters.kind import HOUR, MeterContext, PreparedMeter, assumed_shares
from flowd.meters.two_phase import methods, scatter
from flowd.meters.two_phase.kernel import TWO_PHASE
from flowd.meters.two_phase.methods import CAPACITANCE, CORRELATION, VENTURI, Phases
from flowd.meters.two_phase.settings import TwoPhaseSettings
from flowd.uncertainty import Fit, regression

Points: TypeAlias = Mapping[str, Floats]
"""The table's columns in SI, and what follows from them: OBSERVATIONS and r."""

OBSERVATIONS = ("capacitance", "correlation_flow", "venturi_flow")
_COLUMNS = ("capacitance", "transit_time", "differential_pressure")
_FEWEST_POINTS = 5
_LEAST_SPREAD = 0.02  # Relative. Less than this is the rig's unsteadiness, and no second point.


def prepare(settings: TwoPhaseSettings, context: MeterContext) -> PreparedMeter:
    averaged = context.averaged_tags & {getattr(settings, column) for column in _COLUMNS}
    if averaged and settings.calibration_window is None:
        raise ValueError(
            f"calibration_window is missing, and {min(averaged)} is averaged from raw samples; "
            'add for how long a calibration point was, for example calibration_window = "60 s"'
        )
    geometry = new_struct(
        methods.GEOMETRY,
        volume_between_planes=math.pi / 4 * settings.pipe_diameter**2 * settings.plane_spacing,
        throat_area=math.pi / 4 * settings.throat_diameter**2,
        beta=settings.throat_diameter / settings.pipe_diameter,
        discharge_coefficient=settings.discharge_coefficient,
        liquid_density=settings.liquid_density,
    )
    table = context.files.table(settings.calibration)
    points = _read_points(table, geometry, context.signal_units[settings.capacitance], context)
    if problem := next(_why_undetermined(points), None):
        raise InputError(f"{table.path}: {problem}")
    parameters, fits = calibrated(settings, geometry, points)
    if problems := [f"{table.path}: {problem}" for problem in _why_unphysical(fits)]:
        raise InputError(*problems)
    assumed = assumed_shares(settings, "liquid_density", "calibration")
    if "calibration" in assumed:
        assumed["calibration_rig"] = assumed.pop("calibration")
    return PreparedMeter(
        parameters,
        summary=f"three fits through {len(table)} points, scatter {fits[0].scatter:.2g} in "
        f"capacitance, {fits[1].scatter * HOUR:.2g} m3/h in cross-correlation, "
        f"{fits[2].scatter * HOUR:.2g} m3/h in the Venturi",
        warnings=tuple(
            f"{table.place(index)}: its {column} is far from what the others predict; check it"
            for column, fit in zip(_COLUMNS, fits, strict=True)
            for index in fit.outliers()
        ),
        points=points,
        assumed=assumed,
    )


def calibrated(
    settings: TwoPhaseSettings, geometry: Struct, points: Points
) -> tuple[Struct, list[Fit]]:
    """The TWO_PHASE parameters, and the three fits that are in them."""
    usual_values = np.zeros(3)
    if settings.scatter == "proportional":
        usual_values[1:] = [points[name].mean() for name in OBSERVATIONS[1:]]
    fits = fit_observations(points, usual_values)
    liquid, gas = points["liquid_flow"], points["gas_flow"]
    spanned = liquid, gas, liquid + gas, liquid / (liquid + gas)
    parameters = new_struct(
        TWO_PHASE,
        geometry=geometry,
        calibration_window=settings.calibration_window or 0.0,
        variance_ratio=settings.variance_ratio,
        usual_values=usual_values,
        u_liquid_density=settings.liquid_density_uncertainty,
        u_rig=settings.calibration_uncertainty,
        calibrated_range=[(each.min(), each.max()) for each in spanned],
        r_range=(points["r"].min(), points["r"].max()),
        low_flow_cutoff=settings.low_flow_cutoff,
        combines=settings.fusion == "combine",
    )
    set_fits(parameters, fits)
    terms = np.array([methods.curvature_terms(Phases(*q)) for q in zip(liquid, gas, strict=True)])
    for own, fit in enumerate(fits):
        weights = _weights(points[OBSERVATIONS[own]], usual_values[own])
        stored = parameters.fits[own]
        stored["noise_share"], stored["curvature"] = scatter.split(fit, terms * weights[:, None])
        if own != CAPACITANCE and not usual_values[own]:
            parameters.rms_values[own] = math.sqrt(np.mean(fit.fitted**2))
            parameters.scatter_grows[own] = scatter.grows_with_value(fit)
    return parameters, fits


def fit_observations(points: Points, usual_values: Floats) -> list[Fit]:
    """The three fits of `methods`, by least squares. Raises UndeterminedError.

    Residuals are as they would be at the usual value, if any.
    """
    places = list(zip(points["liquid_flow"], points["gas_flow"], points["r"], strict=True))
    fits = []
    for own, (name, usual) in enumerate(zip(OBSERVATIONS, usual_values, strict=True)):
        design = np.array([methods.regressors(own, Phases(*q), r) for *q, r in places])
        weights = _weights(points[name], usual)
        fit = regression.least_squares(design * weights[:, None], points[name] * weights)
        fits.append(replace(fit, fitted=design @ fit.coefficients))
    return fits


def _weights(observed: Floats, usual: float) -> Floats:
    return usual / observed if usual else np.ones(len(observed))


def set_fits(parameters: Struct, fits: list[Fit]) -> None:
    parameters.degrees_of_freedom = fits[0].degrees_of_freedom
    for own, fit in enumerate(fits):
        parameters.fits[own] = new_struct(
            methods.FIT, coefficients=fit.coefficients, whitening=fit.whitening, scatter=fit.scatter
        )


def _read_points(
    table: Table, geometry: Struct, signal_unit: Unit, context: MeterContext
) -> Points:
    liquid = table.positive("liquid_flow", units.VOLUME_FLOW, zero_allowed=True)
    gas = table.positive("gas_flow", units.VOLUME_FLOW, zero_allowed=True)
    capacitance = _read_capacitance(table, signal_unit)
    transit_time = table.positive("transit_time", units.TIME)
    dp = table.positive("differential_pressure", units.PRESSURE)
    states, observed = line_states(table, context), np.empty((3, len(table)))
    for point, state in enumerate(states):
        if dp[point] >= state.pressure or liquid[point] + gas[point] == 0:
            raise table.problem(
                point, "a point needs some flow, and a differential pressure below its pressure"
            )
        if state.density >= geometry.liquid_density:
            raise table.problem(
                point, "the gas is denser here than liquid_density; check that, and the pressure"
            )
        observed[:, point] = methods.observe(
            geometry, state, capacitance[point], transit_time[point], dp[point]
        )
    return {
        "liquid_flow": liquid,
        "gas_flow": gas,
        "transit_time": transit_time,
        "differential_pressure": dp,
        "pressure": np.array([state.pressure for state in states]),
        "temperature": np.array([state.temperature for state in states]),
        "r": np.sqrt([geometry.liquid_density / state.density for state in states]),
        **dict(zip(OBSERVATIONS, observed, strict=True)),
    }


def _read_capacitance(table: Table, signal_unit: Unit) -> Floats:
    numbers, unit = table.numbers("capacitance")
    if unit.dimensionality != signal_unit.dimensionality:
        raise table.header.problem(
            "capacitance",
            f"its unit ({unit.symbol or 'none'}) is not that of the signal "
            f"({signal_unit.symbol or 'none'}); make them agree",
        )
    return np.asarray(unit.to_si(numbers))


def _why_undetermined(points: Points) -> Iterator[str]:
    liquid, gas = points["liquid_flow"], points["gas_flow"]
    if len(liquid) < _FEWEST_POINTS:
        yield f"has {len(liquid)} points; give {_FEWEST_POINTS} or more"
        return
    weighted = points["r"] * liquid
    for values, what in (
        (liquid / (liquid + gas), "the share of liquid"),
        (liquid + gas, "total flow"),
        (weighted / (weighted + gas), "the liquid's share of the momentum"),
    ):
        if np.ptp(values) <= _LEAST_SPREAD * values.mean():
            yield f"its points are collinear: they must differ in {what}; add some that do"


def _why_unphysical(fits: list[Fit]) -> Iterator[str]:
    for own, coefficient, cause in (
        (CAPACITANCE, 1, "the share of liquid"),
        (CORRELATION, 1, "the total flow"),
        (VENTURI, 0, "the gas flow"),
        (VENTURI, 1, "the liquid flow"),
    ):
        fit, column = fits[own], _COLUMNS[own]
        slope, u = (
            fit.coefficients[coefficient],
            math.sqrt(fit.covariance[coefficient, coefficient]),
        )
        if abs(slope) <= 2 * u or np.ptp(fit.fitted) < 1e-9 * abs(fit.fitted).max():
            yield (
                f"{column} does not follow {cause} beyond its own scatter; check that sensor and "
                "the columns, or add points further apart"
            )
        elif slope < 0 and own != CAPACITANCE:
            yield (
                f"{column} {'rises' if own == CORRELATION else 'falls'} with {cause}, which is "
                "unphysical; check that no columns are swapped"
            )
