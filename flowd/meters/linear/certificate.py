"""A turbine's curve from the coefficients on its certificate."""

import math
from decimal import Decimal

import numpy as np

from flowd.jit import Struct, new_struct
from flowd.meters.kind import HOUR
from flowd.meters.linear import curve
from flowd.meters.linear.turbine_settings import TurbineSettings

TO_CERTIFICATE = np.array([1, 1, 1, 1, 1, HOUR])
"""Multiplies coefficients in SI. A certificate has ρQ in kg/h."""

# For a certificate that leaves them out: what turbines are made for, in m/s and Pa s.
_SLOWEST, _FASTEST, _USUAL_SPEED = 0.5, 30.0, 4.5
_USUAL_VISCOSITY = 11.5e-6


def certified_curve(settings: TurbineSettings) -> tuple[Struct, list[str]]:
    """The CURVE and any warnings. Raises ValueError."""
    assert settings.coefficients
    assert settings.reynolds_range
    certified = new_struct(
        curve.CURVE,
        coefficients=np.pad(settings.coefficients, (0, 1))[:6] / TO_CERTIFICATE,
        scatter=settings.curve_uncertainty,
        reynolds_range=settings.reynolds_range,
        mass_flow_range=settings.mass_flow_range or (1e-30, math.inf),
    )
    warnings = _set_line_domain(certified, settings)
    if settings.reynolds_range[0] < curve.LEAST_REYNOLDS:
        raise ValueError("reynolds_range is too low for a turbine; write its numbers out in full")
    lowest_flow, cancelling = certified.mass_flow_range[0], 1.0
    for reynolds in np.geomspace(settings.reynolds_range[0], settings.reynolds_range[1], 20):
        terms = certified.coefficients * curve.terms(reynolds, lowest_flow)
        if abs(terms.sum() / settings.nominal_k_factor - 1) > curve.FURTHEST_FROM_NOMINAL:
            raise ValueError(
                f"its coefficients give {terms.sum():g} 1/m3 at Re = {reynolds:.3g}, far from the "
                f"nominal k_factor; check their order, and that they are of K and not of the error"
            )
        cancelling = max(cancelling, abs(terms).sum() / terms.sum())

    digits = max(len(Decimal(repr(a)).normalize().as_tuple().digits) for a in settings.coefficients)
    rounding = (cancelling - 1) * 10.0**-digits
    if rounding > 1e-4:
        warnings.append(
            f"its coefficients nearly cancel, and with {digits} digits their rounding may cost "
            f"{rounding:.2%}; ask the laboratory for more"
        )
    return certified, warnings


def _set_line_domain(certified: Struct, settings: TurbineSettings) -> list[str]:
    """The volume flows and densities of the calibration, or a guess at them with a warning."""
    area, warnings = math.pi / 4 * settings.pipe_diameter**2, []
    certified.flow_range = settings.flow_range or (_SLOWEST * area, _FASTEST * area)
    if not settings.flow_range:
        low, high = certified.flow_range * HOUR
        warnings.append(
            f"flow_range is missing, so the meter is taken to be calibrated from {low:.4g} to "
            f"{high:.4g} m3/h; add the certificate's lowest and highest flow"
        )
    per_reynolds = math.pi / 4 * _USUAL_VISCOSITY * settings.pipe_diameter
    mass_flows = settings.mass_flow_range or certified.reynolds_range * per_reynolds
    flows = settings.flow_range or (_USUAL_SPEED * area,) * 2
    guess = math.sqrt(math.prod(mass_flows) / math.prod(flows))
    certified.density_range = settings.density_range or guess
    if not settings.density_range:
        certified.density_is_guessed = True
        warnings.append(
            "density_range is missing, so the uncertainty is wider at low flows; add the lowest "
            'and highest density of the calibration, like ["16 kg/m3", "33 kg/m3"]'
        )
    return warnings
