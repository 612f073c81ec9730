"""From a linear meter's settings and calibration to its kernel's parameters."""

import math
from collections.abc import Iterator

import numpy as np

from flowd.errors import InputError
from flowd.inputs import units
from flowd.inputs.tables import Table
from flowd.jit import Floats, Struct, new_struct
from flowd.meters.kind import MeterContext, PreparedMeter
from flowd.meters.linear import interpolation
from flowd.meters.linear.fitting import fitted_curve
from flowd.meters.linear.parameters import LINEAR
from flowd.meters.linear.points import read_flows_and_factors, states_pulses
from flowd.meters.linear.settings import (
    MASS,
    BodySettings,
    CorrectedSettings,
    LinearSettings,
)
from flowd.meters.linear.turbine_settings import TurbineSettings

_FASTEST_OVER_CALIBRATED = 2.0
# Where no table says what the meter takes: m/s, kg/m³, and for a meter of unknown size kg/s and Hz.
_FASTEST_GAS, _DENSEST_GAS = 60.0, 150.0
_MOST_MASS_FLOW, _HIGHEST_FREQUENCY = 200.0, 20e3
_LEAST_OUTLYING = 0.01


def prepare(settings: LinearSettings, context: MeterContext) -> PreparedMeter:
    gives_pulses = _gives_pulses(settings, context)
    _check_k_factor(settings, context, gives_pulses)
    meter = new_struct(
        LINEAR,
        pipe_diameter=settings.pipe_diameter or 0.0,
        pulses_per_input=1.0 if gives_pulses else settings.nominal_k_factor,
        nominal_k_factor=settings.nominal_k_factor,
        has_k_factor=settings.k_factor is not None,
        u_calibration=settings.calibration_uncertainty,
        low_flow_cutoff=settings.low_flow_cutoff,
        measures_reverse=settings.measures_reverse,
        has_reverse_counter=bool(settings.reverse_counter),
        has_contact=bool(settings.direction_signal),
    )
    if isinstance(settings, TurbineSettings) and settings.curve.startswith(("nim", "auto")):
        prepared = fitted_curve(settings, context)
        meter.curve = prepared.parameters
    else:
        prepared = _polyline(settings, context, settings.calibration)
        meter.lines[:] = prepared.parameters
    if settings.reverse_calibration:
        back = _polyline(settings, context, settings.reverse_calibration)
        meter.lines[1] = back.parameters
        prepared = prepared._replace(
            summary=f"{prepared.summary}; in reverse, {back.summary}",
            warnings=prepared.warnings + back.warnings,
            points={**prepared.points, **{f"reverse_{n}": each for n, each in back.points.items()}},
        )
    _set_corrections(meter, settings, context)
    fastest = _fastest(settings, prepared, gives_pulses) / meter.pulses_per_input
    per_unit = 1.0 if gives_pulses else context.signal_units[settings.flow_signal].scale
    return prepared._replace(
        parameters=meter,
        max_pulse_rate=fastest / per_unit,
        integral_scale=meter.pulses_per_input / settings.nominal_k_factor,
    )


def _gives_pulses(settings: LinearSettings, context: MeterContext) -> bool:
    """Or else it indicates its flow, or its total, in a unit of its own."""
    unit, amount = context.signal_units[settings.flow_signal], settings.AMOUNT
    is_totaliser = unit.measures(amount)
    if settings.pulses and not (is_totaliser or unit.measures(units.NUMBER)):
        raise ValueError(
            f'its pulses, {settings.pulses}, are in "{unit.symbol}"; give that signal no unit, '
            f"or for a totaliser that of {amount.name}, such as {amount.usual_unit}"
        )
    if (tag := settings.reverse_counter) and not context.signal_units[tag].same_as(unit):
        raise ValueError(
            f"its counters {settings.counter} and {tag} have different units; give both the same"
        )
    return bool(settings.frequency or (settings.pulses and not is_totaliser))


def _check_k_factor(settings: LinearSettings, context: MeterContext, gives_pulses: bool) -> None:
    is_turbine = isinstance(settings, TurbineSettings)
    if not settings.k_factor:
        if gives_pulses or getattr(settings, "coefficients", None):
            raise ValueError(
                "k_factor is missing; add the nominal pulses per amount, for example "
                f'k_factor = "2000 {settings.K_FACTOR.usual_unit}"'
            )
    elif not (gives_pulses or is_turbine):
        unit = context.signal_units[settings.flow_signal]
        changes_nothing = settings.counter and math.isclose(settings.k_factor * unit.scale, 1)
        table = context.files.table(settings.calibration) if settings.calibration else None
        if not (changes_nothing or (table and "k_factor" in table and states_pulses(table))):
            raise ValueError(
                f"k_factor is for pulses or a frequency, and {settings.flow_signal} is already "
                f"in {unit.symbol}; remove it"
            )


def _polyline(settings: LinearSettings, context: MeterContext, name: str | None) -> PreparedMeter:
    """Its parameters are a POLYLINE."""
    nominal = settings.nominal_k_factor
    if (
        settings.curve == "nominal"
    ):  # Its range holds no flow, so each reading says what it is worth.
        summary = "its nominal factor, so every reading of a flow is uncertain"
        return PreparedMeter(interpolation.constant(nominal, (0.0, 0.0)), summary)
    if name is None:
        low, high = settings.flow_range or (0.0, math.inf)
        return PreparedMeter(interpolation.constant(nominal, (low, high)), "a constant factor")
    table = context.files.table(name)
    if not len(table):
        raise InputError(f"{table.path}: has no points; add them, or remove calibration")
    points = read_flows_and_factors(table, settings)
    groups = interpolation.set_points(points["flow"])
    if settings.curve == "linear" and len(groups) > interpolation.MOST_POINTS:
        raise InputError(
            f"{table.path}: has {len(groups)} different flows; keep {interpolation.MOST_POINTS} "
            "or fewer"
        )
    line = interpolation.through(settings.curve, points["flow"], points["k_factor"])
    errors = 100 * (line.k_factor[: line.count] / nominal - 1)
    summary = f"a constant factor, for an error of {errors[0]:+.3f} %"
    if line.count > 1:
        summary = (
            f"linear between {line.count} flows, errors from {errors.min():+.3f} to "
            f"{errors.max():+.3f} %"
        )
    warnings = tuple(_slips(table, line, groups, points["k_factor"] / nominal))
    return PreparedMeter(line, summary, warnings, points=points)


def _slips(table: Table, line: Struct, groups: list[list[int]], ratios: Floats) -> Iterator[str]:
    """Interpolation follows every point, so a mistyped one goes straight into the flow."""
    flow, k_factor = line.flow[: line.count], line.k_factor[: line.count]
    falls_steeply = np.diff(k_factor) / np.diff(flow) * flow[1:] < -k_factor[1:] / 2
    for index in np.flatnonzero(falls_steeply).tolist():
        raise table.problem(
            groups[index + 1][0],
            "the meter would indicate hardly more than at the flow below; check both points",
        )
    means = [float(np.median(ratios[rows])) for rows in groups]
    for index, rows in enumerate(groups):
        beside = means[index - 1 : index + 2 : 2] if 0 < index < len(groups) - 1 else []
        for row in rows:
            off = [ratios[row] - each for each in beside or means[index : index + 1]]
            if min(off) > _LEAST_OUTLYING or max(off) < -_LEAST_OUTLYING:
                yield (
                    f"{table.place(row)}: its error of {100 * (ratios[row] - 1):+.2f} % is an "
                    "outlier, over 1 % from the points beside it; check it for a slip"
                )


def _set_corrections(meter: Struct, settings: LinearSettings, context: MeterContext) -> None:
    if isinstance(settings, CorrectedSettings) and settings.calibration_pressure:
        number, unit = units.split_quantity(settings.calibration_pressure)
        meter.calibration_pressure = unit.made_absolute(context.atmospheric_pressure).to_si(number)
        meter.by_pressure = settings.pressure_effect
    if isinstance(settings, BodySettings) and settings.calibration_temperature:
        meter.calibration_temperature = settings.calibration_temperature
        meter.by_temperature = 3 * settings.body_expansion


def _fastest(settings: LinearSettings, curve: PreparedMeter, gives_pulses: bool) -> float:
    """The highest rate that it can count at, in pulses of its nominal factor a second."""
    points, nominal = curve.points, settings.nominal_k_factor
    if points and len(interpolation.set_points(points["flow"])) > 1:
        return _FASTEST_OVER_CALIBRATED * float((points["flow"] * points["k_factor"]).max())
    if settings.flow_range and settings.is_interpolated:
        return _FASTEST_OVER_CALIBRATED * settings.flow_range[1] * nominal
    if settings.pipe_diameter:
        density = _DENSEST_GAS if settings.AMOUNT is MASS else 1.0
        return _FASTEST_GAS * math.pi / 4 * settings.pipe_diameter**2 * nominal * density
    return min(_MOST_MASS_FLOW * nominal, _HIGHEST_FREQUENCY if gives_pulses else math.inf)
