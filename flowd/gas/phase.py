"""Whether a mixture is safely a gas: Michelsen's stability test, on the Peng-Robinson equation.

A phase of composition w lowers the Gibbs energy of a fluid z, and so can form, if
Σ w (ln w + ln φ(w) − ln z − ln φ(z)) < 0. Successive substitution looks for such a phase.
"""

import math

import numpy as np

from flowd.gas.components import AGA8_COMPONENTS, AGA8_COUNT, by_component, load_table
from flowd.jit import Floats, kernel

MARGIN = 5.0
"""Kelvin. It allows for the error of a cubic equation's dew point."""

_TABLE = load_table("peng_robinson")
_CRITICAL_TEMPERATURE = by_component(_TABLE, "Tc_K")
_CRITICAL_PRESSURE = by_component(_TABLE, "pc_MPa") * 1e6
_ACENTRIC = by_component(_TABLE, "acentric_factor")
_SLOPE = 0.37464 + 1.54226 * _ACENTRIC - 0.26992 * _ACENTRIC**2
_CRITICAL_A, _CRITICAL_B, _CRITICAL_Z = 0.45724, 0.07780, 0.3074
_WATER = AGA8_COMPONENTS.index("water")
_ROOT_2 = math.sqrt(2)
_LIQUID, _VAPOUR, _AQUEOUS = range(3)

# Usual interaction parameters between these and the other components. Of two, the greater holds.
_AVERSION = np.array(
    [
        {"nitrogen": 0.04, "carbon_dioxide": 0.1, "hydrogen_sulfide": 0.07, "water": 0.5}.get(c, 0)
        for c in AGA8_COMPONENTS
    ]
)
_AFFINITY = 1 - np.maximum.outer(_AVERSION, _AVERSION) * (1 - np.eye(AGA8_COUNT))


@kernel
def may_condense(z: Floats, pressure: float, temperature: float) -> bool:
    """Whether the fluid is a liquid, or would part into two phases if it were MARGIN colder."""
    temperature -= MARGIN
    root_a, b = np.empty(AGA8_COUNT), np.empty(AGA8_COUNT)
    for i in range(AGA8_COUNT):
        t, p = temperature / _CRITICAL_TEMPERATURE[i], pressure / _CRITICAL_PRESSURE[i]
        root_a[i] = math.sqrt(_CRITICAL_A * p) / t * (1 + _SLOPE[i] * (1 - math.sqrt(t)))
        b[i] = _CRITICAL_B * p / t

    potential = np.zeros(AGA8_COUNT)
    if _fill_log_fugacity(z, root_a, b, potential):
        return True
    for i in range(AGA8_COUNT):
        potential[i] += math.log(z[i]) if z[i] > 0 else 0.0

    w = np.empty(AGA8_COUNT)
    for trial in (_LIQUID, _VAPOUR, _AQUEOUS):
        for i in range(AGA8_COUNT):
            volatility = _wilson(i, pressure, temperature)
            w[i] = z[i] / volatility if trial == _LIQUID else z[i] * volatility
            if trial == _AQUEOUS and i != _WATER:
                w[i] = 0.0
        if _leads_to_a_new_phase(w, z, potential, root_a, b):
            return True
    return False


@kernel
def _wilson(i: int, pressure: float, temperature: float) -> float:
    """A first guess at a component's ratio in vapour and in liquid."""
    exponent = 5.373 * (1 + _ACENTRIC[i]) * (1 - _CRITICAL_TEMPERATURE[i] / temperature)
    return float(_CRITICAL_PRESSURE[i] / pressure * math.exp(exponent))


@kernel
def _leads_to_a_new_phase(
    w: Floats, z: Floats, potential: Floats, root_a: Floats, b: Floats
) -> bool:
    log_fugacity, last = np.zeros(AGA8_COUNT), math.inf
    for _ in range(200):
        total = 0.0
        for amount in w:
            total += amount
        if total == 0:
            break
        for i in range(AGA8_COUNT):
            w[i] /= total
        _fill_log_fugacity(w, root_a, b, log_fugacity)
        distance = 0.0
        for i in range(AGA8_COUNT):
            if w[i] > 0:
                distance += w[i] * (math.log(w[i]) + log_fugacity[i] - potential[i])
            w[i] = math.exp(potential[i] - log_fugacity[i]) if z[i] > 0 else 0.0
        if distance < -1e-9:
            return True
        if abs(distance - last) < 1e-7:
            break
        last = distance
    return False


@kernel
def _fill_log_fugacity(x: Floats, root_a: Floats, b: Floats, into: Floats) -> bool:
    """Each component's ln φ. Returns whether the phase is liquid: subcritical, and dense."""
    mixed_a = mixed_b = 0.0
    for i in range(AGA8_COUNT):
        into[i] = 0.0
        for j in range(AGA8_COUNT):
            into[i] += x[j] * _AFFINITY[i, j] * root_a[j]
        mixed_a += x[i] * root_a[i] * into[i]
        mixed_b += x[i] * b[i]
    z = _compressibility(mixed_a, mixed_b)
    repulsion, attraction = _gibbs_terms(z, mixed_a, mixed_b)
    for i in range(AGA8_COUNT):
        size, pull = b[i] / mixed_b, 2 * root_a[i] * into[i] / mixed_a
        into[i] = size * (z - 1) - repulsion - (pull - size) * attraction
    subcritical = mixed_a / mixed_b > _CRITICAL_A / _CRITICAL_B
    return subcritical and z / mixed_b < _CRITICAL_Z / _CRITICAL_B


@kernel
def _gibbs_terms(z: float, a: float, b: float) -> tuple[float, float]:
    spread = math.log((z + (1 + _ROOT_2) * b) / (z + (1 - _ROOT_2) * b))
    return math.log(z - b), a / (2 * _ROOT_2 * b) * spread


@kernel
def _compressibility(a: float, b: float) -> float:
    """The root of the cubic that has the least Gibbs energy, by Cardano's formulas."""
    c2, c1, c0 = b - 1, a - 3 * b**2 - 2 * b, b**3 + b**2 - a * b
    q, r = (c2**2 - 3 * c1) / 9, (2 * c2**3 - 9 * c2 * c1 + 27 * c0) / 54
    if r**2 >= q**3:
        s = -math.copysign(math.pow(abs(r) + math.sqrt(r**2 - q**3), 1 / 3), r)
        return s + q / s - c2 / 3
    angle = math.acos(r / math.sqrt(q**3))
    liquid = -2 * math.sqrt(q) * math.cos(angle / 3) - c2 / 3
    vapour = -2 * math.sqrt(q) * math.cos((angle + 2 * math.pi) / 3) - c2 / 3
    if liquid > b and _gibbs(liquid, a, b) < _gibbs(vapour, a, b):
        return liquid
    return vapour


@kernel
def _gibbs(z: float, a: float, b: float) -> float:
    repulsion, attraction = _gibbs_terms(z, a, b)
    return z - repulsion - attraction
