"""From a differential-pressure meter's settings to the parameters of its kernel."""

import math
from collections.abc import Iterator

import numpy as np

from flowd.gas import within
from flowd.jit import Floats, Struct, new_struct
from flowd.meters.differential.certificate import Certificate, read_certificate
from flowd.meters.differential.direction import Sensing
from flowd.meters.differential.element import Element, Geometry
from flowd.meters.differential.joule_thomson import Correction
from flowd.meters.differential.parameters import DIFFERENTIAL
from flowd.meters.differential.settings import DifferentialSettings
from flowd.meters.flags import Flag
from flowd.meters.kind import MeterContext, PreparedMeter, assumed_shares

_LEAST_MODEL_TOLERANCE = 5e-5  # The equations of state differ by less in K.
_U_BACKWARDS = 0.25 / 2
"""Of C, for an element that is not made for reverse flow. No standard gives one."""


def prepare(
    element: Element,
    settings: DifferentialSettings,
    context: MeterContext,
    layout: np.dtype[np.void] = DIFFERENTIAL,
    *,
    calibration_lifts_limits: bool = True,
) -> PreparedMeter:
    for tag, unit in context.signal_units.items():
        settings.check_unit(tag, unit)
    throat = getattr(settings, settings.THROAT_KEY)
    geometry = Geometry(settings.pipe_diameter, throat, settings.variant[0])
    model, model_file = settings.model(context.files)
    meter = new_struct(
        layout,
        pipe_diameter=geometry.pipe,
        throat=geometry.throat,
        variant=geometry.variant,
        pipe_expansion=settings.pipe_expansion,
        element_expansion=settings.plate_expansion,
        pipe_reference_temperature=settings.pipe_reference_temperature,
        element_reference_temperature=settings.plate_reference_temperature,
        low_flow_cutoff=settings.low_flow_cutoff,
        sensing=_sensing(settings),
        model=model,
        model_tolerance=max(2 * model.largest_error, _LEAST_MODEL_TOLERANCE),
    )
    beta = element.beta(geometry)
    usual_c = element.discharge_coefficient(element.coefficient_terms(geometry), 1.0)
    certificates = {
        prefix: read_certificate(settings, prefix, context.files, usual_c)
        for prefix in ("", "reverse_")
    }
    broken = ", and ".join(_broken_limits(settings, geometry, beta))
    forward, reverse = meter.setups
    for setup, is_reverse in ((forward, False), (reverse, True)):
        _set_up(setup, settings, geometry, is_reverse)
        own = certificates["reverse_" if is_reverse else ""]
        certificate = own or certificates[""]
        if certificate:
            _calibrate(setup, certificate, settings, holds=own is not None)
        if is_reverse and settings.reverse_reynolds_range:
            setup.lowest_reynolds, setup.highest_reynolds = settings.reverse_reynolds_range
        if broken and not (certificate and calibration_lifts_limits):
            setup.flags = Flag.GEOMETRY_OUT_OF_RANGE
    warnings = list(_calibration_warnings(settings, certificates))
    if forward["flags"]:  # As an attribute, this name is numpy's own.
        warnings.append(
            f"is outside {settings.limits.standard} ({broken}), so every reading will be "
            "uncertain; check the dimensions"
            + (", or add a flow calibration" if calibration_lifts_limits else "")
        )
    if settings.measures_reverse and not (settings.is_symmetrical or certificates["reverse_"]):
        reverse.flags, reverse.least_u_coefficient = Flag.GEOMETRY_OUT_OF_RANGE, _U_BACKWARDS
        warnings.append(
            "is not symmetrical, so its discharge coefficient does not hold backwards, and "
            f"reverse flow will be uncertain by {200 * _U_BACKWARDS:g} %; add reverse_calibration "
            "or reverse_discharge_coefficient"
        )
    summary = ", ".join(_described(settings, beta, certificates, model_file))
    lengths = () if certificates[""] else ("pipe_diameter", settings.THROAT_KEY)
    return PreparedMeter(
        meter,
        summary,
        tuple(warnings),
        points=_points(certificates),
        assumed=assumed_shares(settings, *lengths),
    )


def _sensing(settings: DifferentialSettings) -> Sensing:
    if settings.reverse_differential_pressure:
        return Sensing.TRANSMITTER
    if settings.direction_signal:
        return Sensing.CONTACT
    return Sensing.SIGN if settings.measures_reverse else Sensing.NOTHING


def _correction(settings: DifferentialSettings, is_reverse: bool) -> Correction:
    is_downstream = (settings.temperature_location == "downstream") != is_reverse
    return Correction[settings.jt_correction.upper()] if is_downstream else Correction.NONE


def _set_up(
    setup: Struct, settings: DifferentialSettings, geometry: Geometry, is_reverse: bool
) -> None:
    """For a meter without a calibration."""
    limits, u_throat = settings.limits, getattr(settings, f"{settings.THROAT_KEY}_uncertainty")
    setup.viscosity = settings.viscosity or 0.0
    setup.isentropic_exponent = settings.isentropic_exponent or 0.0
    setup.pressure_loss = settings.pressure_loss or 0.0
    setup.tap_is_downstream = (settings.pressure_location == "downstream") != is_reverse
    setup.correction = _correction(settings, is_reverse)
    setup.reynolds_flag = Flag.REYNOLDS_OUT_OF_RANGE
    setup.lowest_reynolds, setup.highest_reynolds = settings.reynolds_range or limits.reynolds
    setup.most_drop_ratio = limits.most_drop_ratio
    setup.least_reynolds_per_c = limits.least_reynolds_per_c
    setup.u_pipe_diameter = settings.pipe_diameter_uncertainty.relative_to(geometry.pipe)
    setup.u_throat = u_throat.relative_to(geometry.throat)
    setup.u_discharge_coefficient = settings.discharge_coefficient_uncertainty
    setup.u_expansibility = settings.expansibility_uncertainty


def _calibrate(
    setup: Struct, certificate: Certificate, settings: DifferentialSettings, *, holds: bool
) -> None:
    """One that was made in the other direction gives the best C, but cannot vouch for it."""
    setup.point_count = count = len(certificate.coefficients)
    setup.log_reynolds[:count] = np.log(certificate.reynolds)
    setup.coefficients[:count] = certificate.coefficients
    setup.u_pipe_diameter = setup.u_throat = 0.0  # The calibration includes them.
    if certificate.span:
        setup.lowest_reynolds, setup.highest_reynolds = certificate.span
        setup.reynolds_flag = Flag.OUTSIDE_CALIBRATION
    u, stated = _uncertainty(certificate, settings), settings.discharge_coefficient_uncertainty
    if holds:
        setup.u_discharge_coefficient = u
    else:
        setup.u_discharge_coefficient = math.nan if certificate.u is None else stated
        setup.least_u_coefficient = 0.0 if math.isnan(u) else u


def _uncertainty(certificate: Certificate, settings: DifferentialSettings) -> float:
    """NaN if the station states none. One for C adds to the laboratory's, as for installation."""
    parts = certificate.u, settings.discharge_coefficient_uncertainty
    known = [u for u in parts if u is not None and not math.isnan(u)]
    return math.hypot(*known) if known else math.nan


def _calibration_warnings(
    settings: DifferentialSettings, certificates: dict[str, Certificate | None]
) -> Iterator[str]:
    for prefix, certificate in certificates.items():
        if certificate and math.isnan(_uncertainty(certificate, settings)):
            yield (
                f"its calibration ({certificate.name}) has no uncertainty, so the standard's is "
                f"used; add {prefix}calibration_uncertainty, from the certificate"
            )
    for key in ("pipe_diameter_uncertainty", f"{settings.THROAT_KEY}_uncertainty"):
        if certificates[""] and key in settings.model_fields_set:
            yield f"{key} is not used, since the calibration includes it; remove it"


def _broken_limits(
    settings: DifferentialSettings, geometry: Geometry, beta: float
) -> Iterator[str]:
    """Judged as given, so that the weather cannot carry β across a limit."""
    limits = settings.limits
    for name, value, (low, high), scale, unit in (
        ("pipe_diameter", geometry.pipe, limits.pipe, 1e3, " mm"),
        (settings.THROAT_KEY, geometry.throat, (limits.least_throat, math.inf), 1e3, " mm"),
        ("beta", beta, limits.beta, 1.0, ""),
    ):
        if not within(value, low, min(high, 1e3)):
            side, limit = ("under", low) if value < low else ("over", high)
            yield f"{name} is {side} {limit * scale:.4g}{unit}"


def _described(
    settings: DifferentialSettings,
    beta: float,
    certificates: dict[str, Certificate | None],
    model_file: str | None,
) -> Iterator[str]:
    yield f"beta {beta:.4f}, {settings.variant[1]}"
    for prefix, certificate in certificates.items():
        if certificate:
            span = " for Re {:.3g} to {:.3g}".format(*certificate.span) if certificate.span else ""
            yield f"calibrated{' in reverse' if prefix else ''} ({certificate.name}{span})"
    if settings.pressure_location == "downstream":
        yield "static pressure downstream"
    if settings.viscosity:
        yield f"viscosity {settings.viscosity * 1e3:g} cP"
    if settings.isentropic_exponent:
        yield f"isentropic exponent {settings.isentropic_exponent:g}"
    is_reverse = settings.measures_reverse and settings.temperature_location == "upstream"
    correction = _correction(settings, is_reverse)
    yield (
        f"Joule-Thomson correction {correction.name.lower()}"
        + (f" by {model_file}" if model_file and correction == Correction.GMDH else "")
        + (" in reverse" if is_reverse and correction else "")
    )
    if settings.measures_reverse:
        tag = settings.reverse_differential_pressure or settings.direction_signal
        trusted = settings.is_symmetrical and not certificates["reverse_"]
        condition = settings.reverse_condition if trusted else ""
        yield f"reverse flow by {tag or 'a negative differential pressure'} {condition}".strip()


def _points(certificates: dict[str, Certificate | None]) -> dict[str, Floats]:
    points = {}
    for prefix, certificate in certificates.items():
        if certificate:
            points[f"{prefix}reynolds"] = certificate.reynolds
            points[f"{prefix}discharge_coefficient"] = certificate.coefficients
    return points
