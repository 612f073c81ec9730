"""The meter factor K, in pulses per m³, as a function of Re and of mass flow. With L = ln Re:

NIM-2014:  K = a₀ + a₁ L + a₂ L² + a₃/L + a₄/L²
NIM-2015:  K = NIM-2014 + a₅/(ρQ)
"""

import math

import numpy as np

from flowd.jit import Floats, Struct, kernel, layout, new_struct
from flowd.uncertainty import regression

COEFFICIENT_COUNT = {"nim2014": 5, "nim2015": 6}
FURTHEST_FROM_NOMINAL = 0.2
LEAST_REYNOLDS = 100

CURVE = layout(
    coefficients=(np.float64, 6),
    whitening=(np.float64, (6, 6)),
    scatter=np.float64,  # The relative standard deviation of the points about the curve.
    largest_residual=np.float64,  # Relative.
    reynolds_range=(np.float64, 2),
    mass_flow_range=(np.float64, 2),
)


def fit(model: str, reynolds: Floats, mass_flow: Floats, k_factor: Floats) -> Struct:
    """The CURVE through a calibration's points, by unweighted least squares."""
    count = COEFFICIENT_COUNT[model]
    design = np.reshape([terms(*point) for point in zip(reynolds, mass_flow, strict=True)], (-1, 6))
    fitted = regression.least_squares(design[:, :count], k_factor)
    relative = fitted.residuals / k_factor
    curve = new_struct(
        CURVE,
        scatter=math.sqrt(relative @ relative / fitted.degrees_of_freedom),
        largest_residual=np.abs(relative).max(),
        reynolds_range=(reynolds.min(), reynolds.max()),
        mass_flow_range=(mass_flow.min(), mass_flow.max()),
    )
    curve.coefficients[:count] = fitted.coefficients
    curve.whitening[:count, :count] = fitted.whitening
    return curve


@kernel
def terms(reynolds: float, mass_flow: float) -> tuple[float, ...]:
    log = math.log(reynolds)
    return 1.0, log, log**2, 1 / log, 1 / log**2, 1 / mass_flow


@kernel
def _held_terms(curve: Struct, reynolds: float, mass_flow: float) -> tuple[float, ...]:
    """Beyond its points the curve runs away, so each variable stops at its calibrated limit."""
    return terms(
        min(max(reynolds, curve.reynolds_range[0]), curve.reynolds_range[1]),
        min(max(mass_flow, curve.mass_flow_range[0]), curve.mass_flow_range[1]),
    )


@kernel
def k_factor(curve: Struct, reynolds: float, mass_flow: float) -> float:
    total = 0.0
    for index, term in enumerate(_held_terms(curve, reynolds, mass_flow)):
        total += curve.coefficients[index] * term
    return total


@kernel
def covers(curve: Struct, reynolds: float, mass_flow: float) -> bool:
    return bool(
        curve.reynolds_range[0] <= reynolds <= curve.reynolds_range[1]
        and curve.mass_flow_range[0] <= mass_flow <= curve.mass_flow_range[1]
    )


@kernel
def spread(curve: Struct, reynolds: float, mass_flow: float) -> float:
    """The standard uncertainty of the curve itself at this point, in units of its scatter."""
    return regression.spread(curve.whitening, _held_terms(curve, reynolds, mass_flow))
