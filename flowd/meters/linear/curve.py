"""The meter factor K, in pulses per m³, as a function of Re and of mass flow. With L = ln Re:

NIM-2014:  K = a₀ + a₁ L + a₂ L² + a₃/L + a₄/L²
NIM-2015:  K = NIM-2014 + a₅/(ρQ)

Re = 4ρQ/(πμD), and ρQ is in kg/s. The curves are those of Zhang and others, "The City Gas Flow
Standard Facility within (2~4) MPa". They hold only among the points that they were fitted to.
"""

import math
from collections.abc import Mapping

import numpy as np

from flowd.jit import Floats, Struct, kernel, layout, new_struct
from flowd.uncertainty import regression

COEFFICIENT_COUNT = {"nim2014": 5, "nim2015": 6}
FURTHEST_FROM_NOMINAL = 0.2
LEAST_REYNOLDS = 100

_FLOW_SLACK = 1.01
_DENSITY_REACH = 2.0  # EN 12261 lets a test serve from half its pressure to twice it.
_VISCOSITY_SLACK = 0.005  # Viscosity is not quite linear in density.

CURVE = layout(
    coefficients=(np.float64, 6),
    whitening=(np.float64, (6, 6)),
    scatter=np.float64,  # The relative standard deviation of the points about the curve.
    largest_residual=np.float64,  # Relative.
    reynolds_range=(np.float64, 2),
    mass_flow_range=(np.float64, 2),
    flow_range=(np.float64, 2),  # At line conditions.
    density_range=(np.float64, 2),
    density_is_guessed=np.bool_,
    degrees_of_freedom=np.float64,  # Of the scatter. Zero if they are not known.
)


def fit(model: str, reynolds: Floats, mass_flow: Floats, k_factor: Floats) -> Struct:
    """The CURVE through a calibration's points, by unweighted least squares.

    Its scatter is s = √(Σ r²/(n − coefficients)), of the relative residuals r.
    """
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
        degrees_of_freedom=fitted.degrees_of_freedom,
    )
    curve.coefficients[:count] = fitted.coefficients
    curve.whitening[:count, :count] = fitted.whitening
    return curve


def through(model: str, points: Mapping[str, Floats]) -> Struct:
    """The CURVE with its whole domain, from a table's columns in SI."""
    flow, density = points["flow"], points["density"]
    curve = fit(model, points["reynolds"], density * flow, points["k_factor"])
    curve.flow_range, curve.density_range = ((each.min(), each.max()) for each in (flow, density))
    return curve


@kernel
def terms(reynolds: float, mass_flow: float) -> tuple[float, ...]:
    """What a₀ to a₅ multiply."""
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
    """K in 1/m³, at a mass flow in kg/s."""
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
def covers_line(curve: Struct, flow: float, density: float) -> bool:
    """Whether the volume flow (m³/s) and the density (kg/m³) are those of the calibration.

    Re and ρQ can both be in range while a rotor in dense gas crawls, or one in thin gas races.
    """
    low, high = curve.density_range[0] / _DENSITY_REACH, curve.density_range[1] * _DENSITY_REACH
    return bool(
        curve.flow_range[0] / _FLOW_SLACK <= flow <= curve.flow_range[1] * _FLOW_SLACK
        and (curve.density_is_guessed or low <= density <= high)
    )


@kernel
def uncertainties(
    curve: Struct, reynolds: float, mass_flow: float, density: float
) -> tuple[float, float]:
    """Two relative standard uncertainties of K: of the fit, and of its transfer to this line.

    The first is the scatter, or more in a gap between points. The second is zero at the
    calibration's own conditions. Meters of one make share it.
    """
    if not (mass_flow > 0 and curve.density_range[0] > 0):  # At rest, or not calibrated.
        return curve.scatter, 0.0
    k = k_factor(curve, reynolds, mass_flow)
    of_friction = _friction_error(curve, reynolds, mass_flow, density, k)
    of_viscosity = _viscosity_error(curve, reynolds, mass_flow, density) / k
    of_fit = curve.scatter * max(spread(curve, reynolds, mass_flow), 1.0)
    return of_fit, math.hypot(of_friction, of_viscosity)


@kernel
def _friction_error(
    curve: Struct, reynolds: float, mass_flow: float, density: float, k: float
) -> float:
    """Bearing friction slows a rotor by b/(ρQ²), which at one Re is in proportion to density.

    At most, all of the curve's rise to twice the flow is three quarters of that slip.
    """
    low, high = curve.density_range[0], curve.density_range[1]
    beyond = abs(density / min(max(density, low), high) - 1)
    if curve.density_is_guessed:
        beyond = max(beyond, 0.5)
    # NIM-2014 gives all calibrated densities one curve. Its scatter shows how wrong that can be.
    among = 0.0 if curve.coefficients[5] else abs(density / math.sqrt(low * high) - 1)
    if beyond + among == 0:
        return 0.0
    slip = abs(k_factor(curve, 2 * reynolds, 2 * mass_flow) / k - 1) / 0.75
    return float(slip * beyond + min(slip * among, 2 * curve.scatter))


@kernel
def _viscosity_error(curve: Struct, reynolds: float, mass_flow: float, density: float) -> float:
    """In 1/m³. NIM-2015 tells pressures apart only by ρQ/Re, which is the viscosity.

    Another temperature or gas changes that too, and moves a₅/(ρQ) for no reason in the rotor.
    """
    if not curve.coefficients[5]:
        return 0.0
    low, high = curve.density_range[0], curve.density_range[1]
    thin = curve.mass_flow_range[0] / curve.reynolds_range[0]
    dense = curve.mass_flow_range[1] / curve.reynolds_range[1]
    share = min(max((density - low) / (high - low), 0.0), 1.0) if high > low else 0.5
    change = abs(mass_flow / reynolds / (thin + share * (dense - thin)) - 1)
    term = curve.coefficients[5] / max(mass_flow, curve.mass_flow_range[0])
    return float(abs(term) * max(change - _VISCOSITY_SLACK, 0.0))


@kernel
def spread(curve: Struct, reynolds: float, mass_flow: float) -> float:
    """The standard uncertainty of the curve itself at this point, in units of its scatter."""
    return regression.spread(curve.whitening, _held_terms(curve, reynolds, mass_flow))
