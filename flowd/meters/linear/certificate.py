"""A linear meter's curve from the coefficients on its certificate."""

import math
from decimal import Decimal

import numpy as np

from flowd.jit import Struct, new_struct
from flowd.meters.kind import HOUR
from flowd.meters.linear import curve
from flowd.meters.linear.settings import LinearSettings

TO_CERTIFICATE = np.array([1, 1, 1, 1, 1, HOUR])
"""Multiplies coefficients in SI. A certificate has ρQ in kg/h."""


def certified_curve(settings: LinearSettings) -> tuple[Struct, list[str]]:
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
    if settings.reynolds_range[0] < curve.LEAST_REYNOLDS:
        raise ValueError("reynolds_range is too low for a turbine; write its numbers out in full")
    lowest_flow, cancelling = certified.mass_flow_range[0], 1.0
    for reynolds in np.geomspace(settings.reynolds_range[0], settings.reynolds_range[1], 20):
        terms = certified.coefficients * curve.terms(reynolds, lowest_flow)
        if abs(terms.sum() / settings.k_factor - 1) > curve.FURTHEST_FROM_NOMINAL:
            raise ValueError(
                f"its coefficients give {terms.sum():g} 1/m3 at Re = {reynolds:.3g}, far from the "
                f"nominal k_factor; check their order, and that they are of K and not of the error"
            )
        cancelling = max(cancelling, abs(terms).sum() / terms.sum())

    digits = max(len(Decimal(repr(a)).normalize().as_tuple().digits) for a in settings.coefficients)
    rounding = (cancelling - 1) * 10.0**-digits
    if rounding > 1e-4:
        return certified, [
            f"its coefficients nearly cancel, and with {digits} digits their rounding may cost "
            f"{rounding:.2%}; ask the laboratory for more"
        ]
    return certified, []
