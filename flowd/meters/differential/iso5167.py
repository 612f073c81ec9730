"""ISO 5167-1: the flow through any primary element, and its sensitivities. All is in SI."""

import math
from typing import Any, NamedTuple

from flowd.jit import kernel
from flowd.meters.differential.element import Element, Geometry

_STEP = 1e-6  # Relative, for the derivatives of an element's equations.


class Flow(NamedTuple):
    """All is NaN if the iteration did not converge."""

    mass_flow: float
    reynolds: float
    discharge_coefficient: float
    expansibility: float


class Sensitivities(NamedTuple):
    """Each is ∂ln q/∂ln x, and includes what x does to C and ε."""

    coefficient: float  # For C and for ε.
    pipe: float
    throat: float
    differential_pressure: float
    pressure: float  # At constant density.
    density: float


@kernel
def flow(
    element: Element,
    geometry: Geometry,
    differential_pressure: float,
    pressure: float,
    density: float,
    viscosity: float,
    isentropic_exponent: float,
) -> Flow:
    """q = C/√(1 − β⁴) · ε · (π/4)(βD)² · √(2 Δp ρ), with Re = 4q/(π μ D), for 0 < Δp < p."""
    beta = element.beta(geometry)
    epsilon = element.expansibility(beta, differential_pressure / pressure, isentropic_exponent)
    area = math.pi / 4 * (beta * geometry.pipe) ** 2
    flow_per_c = epsilon * area * math.sqrt(2 * differential_pressure * density / (1 - beta**4))
    reynolds_per_c = 4 * flow_per_c / (math.pi * viscosity * geometry.pipe)

    # Newton's method on x¹⁰·C(x) = 10⁶·C/Re. Plain substitution diverges at very low Re.
    terms, wanted = element.coefficient_terms(geometry), 1e6 / reynolds_per_c
    x = math.pow(wanted / element.discharge_coefficient(terms, 0.0), 0.1)
    for _ in range(200):
        c, slope = _value_and_slope(element, terms, x)
        step = (c - wanted / x**10) / (10 * c + slope)
        if abs(step) < 1e-8 and c > 0:  # What this last step leaves is under 1e-15.
            c -= slope * step
            return Flow(c * flow_per_c, c * reynolds_per_c, c, epsilon)
        x -= x * step
    return Flow(math.nan, math.nan, math.nan, math.nan)


@kernel
def _value_and_slope(element: Element, terms: Any, x: float) -> tuple[float, float]:
    """C, and ∂C/∂ln x."""
    above = element.discharge_coefficient(terms, x * (1 + _STEP))
    below = element.discharge_coefficient(terms, x * (1 - _STEP))
    return element.discharge_coefficient(terms, x), (above - below) * (0.5 / _STEP)


@kernel
def sensitivities(
    element: Element, geometry: Geometry, solved: Flow, drop_ratio: float, kappa: float
) -> Sensitivities:
    """The derivatives of `flow`. Those of the element's β, C and ε are taken by differences."""
    pipe, throat, variant = geometry
    beta, x = element.beta(geometry), math.pow(1e6 / solved.reynolds, 0.1)
    c, slope = _value_and_slope(element, element.coefficient_terms(geometry), x)
    c_by_reynolds = -0.1 * slope / c

    wider_throat = Geometry(pipe, throat * (1 + _STEP), variant)
    wider_pipe = Geometry(pipe * (1 + _STEP), throat, variant)
    c_by_throat = _change(
        element.discharge_coefficient(element.coefficient_terms(wider_throat), x), c
    )
    c_by_pipe = _change(element.discharge_coefficient(element.coefficient_terms(wider_pipe), x), c)

    epsilon = element.expansibility(beta, drop_ratio, kappa)
    by_ratio = _change(element.expansibility(beta, drop_ratio * (1 + _STEP), kappa), epsilon)
    by_beta = _change(element.expansibility(beta * (1 + _STEP), drop_ratio, kappa), epsilon)
    # β depends only on the ratio of the two lengths, so the pipe undoes what the throat does.
    through_beta = (2 / (1 - beta**4) + by_beta) * _change(element.beta(wider_throat), beta)

    # More flow raises Re, which lowers C and gives a little of the flow back.
    gain = 1 / (1 - c_by_reynolds)
    return Sensitivities(
        coefficient=gain,
        pipe=gain * (2 + c_by_pipe - through_beta - c_by_reynolds),
        throat=gain * (c_by_throat + through_beta),
        differential_pressure=gain * (0.5 + by_ratio),
        pressure=-gain * by_ratio,
        density=gain / 2,
    )


@kernel
def _change(stepped: float, value: float) -> float:
    return (stepped - value) / (value * _STEP)
