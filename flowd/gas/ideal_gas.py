"""The ideal-gas part of DETAIL and GERG-2008: a constant and hyperbolic terms by component."""

import math

import numpy as np
from numpy.typing import NDArray

from flowd.gas.components import AGA8_COMPONENTS, load_table
from flowd.jit import Floats, kernel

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


@kernel
def heat_capacity(x: Floats, temperature: float) -> float:
    """c_v/R of the ideal gas with mole fractions `x`."""
    total = 0.0
    for component in range(len(x)):
        total += x[component] * _CONSTANT[component]
    for term, component in enumerate(_SINH_COMPONENT):
        if x[component] > 0:
            y = _SINH_THETA[term] / temperature
            total += x[component] * _SINH_N[term] * (y / math.sinh(y)) ** 2
    for term, component in enumerate(_COSH_COMPONENT):
        if x[component] > 0:
            y = _COSH_THETA[term] / temperature
            total += x[component] * _COSH_N[term] * (y / math.cosh(y)) ** 2
    return total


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
