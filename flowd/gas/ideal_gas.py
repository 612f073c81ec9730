"""The ideal-gas part of DETAIL and GERG-2008: a constant and hyperbolic terms by component.

With y = θ/T in K/K, and the constants of ISO 20765-1 as NIST's AGA8 repository has them:

    c_v/R = Σ x_i (n₃ − 1 + Σ n (y/sinh y)² + Σ n (y/cosh y)²)
    u/RT = Σ x_i (n₃ − 1 + n₂/T + Σ n y coth y − Σ n y tanh y)

They hold over the whole range of either equation.
"""

import math

import numpy as np
from numpy.typing import NDArray

from flowd.gas.components import AGA8_COMPONENTS, load_table
from flowd.jit import Floats, Struct, kernel

_TABLE = load_table("aga8_detail")["ideal_gas"]
_CONSTANT = np.array([_TABLE[name]["n3"] - 1 for name in AGA8_COMPONENTS])
_ENERGY_OFFSET = np.array([_TABLE[name]["n2_K"] for name in AGA8_COMPONENTS], dtype=np.float64)


def _terms(kind: str) -> tuple[NDArray[np.int64], Floats, Floats]:
    """Every component's terms of one kind, as columns: component, weight n, temperature θ."""
    terms = [(i, term) for i, name in enumerate(AGA8_COMPONENTS) for term in _TABLE[name][kind]]
    return (
        np.array([component for component, _ in terms]),
        np.array([term["n"] for _, term in terms]),
        np.array([term["theta_K"] for _, term in terms]),
    )


_SINH_COMPONENT, _SINH_N, _SINH_THETA = _terms("sinh_terms")
_COSH_COMPONENT, _COSH_N, _COSH_THETA = _terms("cosh_terms")

# From 220 to 380 K, a polynomial matches those terms to rounding, at a fraction of their cost.
_MIDDLE, _REACH, POLYNOMIAL_TERMS = 300.0, 80.0, 20


def _polynomials() -> Floats:
    """Each component's c_v/R in (T − _MIDDLE)/_REACH: by degree, and then by component."""
    points = np.cos(np.pi * (np.arange(POLYNOMIAL_TERMS) + 0.5) / POLYNOMIAL_TERMS)
    temperatures = _MIDDLE + _REACH * points
    values = np.repeat(_CONSTANT[:, None], len(points), axis=1)
    for hyperbolic, components, weights, thetas in (
        (np.sinh, _SINH_COMPONENT, _SINH_N, _SINH_THETA),
        (np.cosh, _COSH_COMPONENT, _COSH_N, _COSH_THETA),
    ):
        y = thetas[:, None] / temperatures
        np.add.at(values, components, weights[:, None] * (y / hyperbolic(y)) ** 2)
    return np.asarray(np.linalg.solve(np.vander(points, increasing=True), values.T), np.float64)


_POLYNOMIALS = _polynomials()


@kernel
def _summed_heat_capacity(x: Floats, temperature: float) -> float:
    total = 0.0
    for component in range(len(x)):
        total += x[component] * _CONSTANT[component]
    for term, component in enumerate(_SINH_COMPONENT):
        y = _SINH_THETA[term] / temperature
        total += x[component] * _SINH_N[term] * (y / math.sinh(y)) ** 2
    for term, component in enumerate(_COSH_COMPONENT):
        y = _COSH_THETA[term] / temperature
        total += x[component] * _COSH_N[term] * (y / math.cosh(y)) ** 2
    return total


@kernel
def prepare(mix: Struct) -> None:
    """The polynomial of the mixture's c_v/R, for 220 to 380 K."""
    for degree in range(POLYNOMIAL_TERMS):
        mix.heat_capacity[degree] = 0.0
        for component, fraction in enumerate(mix.fractions):
            mix.heat_capacity[degree] += fraction * _POLYNOMIALS[degree, component]


@kernel
def heat_capacity(mix: Struct, temperature: float) -> float:
    """c_v/R of a mixture as an ideal gas."""
    scaled = (temperature - _MIDDLE) / _REACH
    if not abs(scaled) <= 1:
        return _summed_heat_capacity(mix.fractions, temperature)
    even = odd = 0.0  # Two short chains run side by side.
    for degree in range(POLYNOMIAL_TERMS - 2, -1, -2):
        even = even * scaled**2 + mix.heat_capacity[degree]
        odd = odd * scaled**2 + mix.heat_capacity[degree + 1]
    return even + odd * scaled


@kernel
def internal_energy(x: Floats, temperature: float) -> float:
    """u/RT of the ideal gas with mole fractions `x`."""
    total = 0.0
    for component in range(len(x)):
        total += x[component] * (_CONSTANT[component] + _ENERGY_OFFSET[component] / temperature)
    for term, component in enumerate(_SINH_COMPONENT):
        y = _SINH_THETA[term] / temperature
        total += x[component] * _SINH_N[term] * y / math.tanh(y)
    for term, component in enumerate(_COSH_COMPONENT):
        y = _COSH_THETA[term] / temperature
        total -= x[component] * _COSH_N[term] * y * math.tanh(y)
    return total
