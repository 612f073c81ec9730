"""The GERG-2008 equation of state (ISO 20765-2, AGA8 Part 2).

With δ = ρ/ρ_r and τ = T_r/T, the residual Helmholtz energy is a sum of terms

    f = coefficient · τ^t · δ^d · exp(−δ^c − η(δ − ε)² − β(δ − γ))        (no δ^c where c = 0)

Components and pairs share most exponents, so their terms are merged when a mixture is prepared.
Terms that differ only in t form a group, which is summed once per temperature.

T is in K and ρ in mol/m³. Its normal range is 90 to 450 K up to 35 MPa, and it is solved in its
extended one, 60 to 700 K up to 70 MPa. The constants are those of NIST's AGA8 repository.
"""

import math
from typing import Any

import numpy as np

from flowd.gas.components import AGA8_COMPONENTS, AGA8_COUNT, by_component, load_table
from flowd.gas.state import Residual
from flowd.jit import Floats, Struct, kernel, power, unrolled_kernel

_TABLE = load_table("gerg2008")
R: float = _TABLE["R_J_molK"]
IDEAL_GAS_RATIO: float = _TABLE["R_star_J_molK"] / R
"""Its ideal-gas terms were fitted with another gas constant."""

_MOLAR_MASS = by_component(_TABLE, "molar_mass_g_mol") / 1000
_CRITICAL_TEMPERATURE = by_component(_TABLE, "Tc_K")
_CRITICAL_VOLUME = 1e-3 / by_component(_TABLE, "rhoc_mol_dm3")

_PAIRS = _TABLE["binary"]
_I, _J = (np.array([AGA8_COMPONENTS.index(pair[side]) for pair in _PAIRS]) for side in "ij")
_BETA_V, _GAMMA_V, _BETA_T, _GAMMA_T, _DEPARTURE_WEIGHT = (
    np.array([pair.get(key, 0.0) for pair in _PAIRS], dtype=np.float64)
    for key in ("beta_v", "gamma_v", "beta_T", "gamma_T", "F")
)
_PAIR_VOLUME = _GAMMA_V * (np.cbrt(_CRITICAL_VOLUME[_I]) + np.cbrt(_CRITICAL_VOLUME[_J])) ** 3 / 8
_PAIR_TEMPERATURE = _GAMMA_T * np.sqrt(_CRITICAL_TEMPERATURE[_I] * _CRITICAL_TEMPERATURE[_J])

# The functions that a mixture weights and adds: each component's, and then each departure.
_DEPARTURES = list(_TABLE["departure_functions"])
_FUNCTIONS = [_TABLE["components"][name]["residual_terms"] for name in AGA8_COMPONENTS]
_FUNCTIONS += _TABLE["departure_functions"].values()
_PAIR_FUNCTION = np.array(
    [AGA8_COUNT + _DEPARTURES.index(pair["departure"]) if "F" in pair else 0 for pair in _PAIRS]
)


def _exponents(term: dict[str, Any]) -> tuple[float, ...]:
    return tuple(term.get(key, 0) for key in ("d", "c", "eta", "epsilon", "beta", "gamma", "t"))


_TERMS = sorted({_exponents(term) for function in _FUNCTIONS for term in function})
TERM_COUNT = len(_TERMS)
_GROUPS = sorted({term[:-1] for term in _TERMS})
_TERM_GROUP = np.array([_GROUPS.index(term[:-1]) for term in _TERMS])
GROUP_COUNT = len(_GROUPS)
_TERM_T = np.array([term[-1] for term in _TERMS])
_TERM_WHOLES, _TERM_FORTIETHS = np.divmod(np.rint(40 * _TERM_T).astype(np.int64), 40)
_D, _C = np.array(_GROUPS, np.int64).T[:2].copy()
_ETA, _EPSILON, _BETA, _GAMMA = np.array(_GROUPS).T[2:].copy()
_AT_ZERO = np.exp(_BETA * _GAMMA - _ETA * _EPSILON**2)  # Of each group's exponential, where δ = 0.
_SLOPE_AT_ZERO = _AT_ZERO * (2 * _ETA * _EPSILON - _BETA - (_C == 1))
_FUNCTION_COEFFICIENTS = np.array(
    [
        np.bincount(
            [_TERMS.index(_exponents(term)) for term in function],
            weights=[term["n"] for term in function],
            minlength=TERM_COUNT,
        )
        for function in _FUNCTIONS
    ]
)


@kernel
def prepare(mix: Struct) -> None:
    """The reducing functions, and the terms' weights: all that depends on the fractions alone.

        1/ρ_r = Σ x_i²/ρc_i + Σ_pairs φ(β_v) γ_v (ρc_i^(−1/3) + ρc_j^(−1/3))³/8
        T_r = Σ x_i² Tc_i + Σ_pairs φ(β_T) γ_T √(Tc_i Tc_j)

    φ(β) = 2 x_i x_j β (x_i + x_j)/(β² x_i + x_j). A pair's departure function weighs x_i x_j F_ij.
    """
    x, weights = mix.fractions, np.zeros(len(_FUNCTION_COEFFICIENTS))
    molar_mass = volume = temperature = 0.0
    for i in range(AGA8_COUNT):
        weights[i] = x[i]
        molar_mass += x[i] * _MOLAR_MASS[i]
        volume += x[i] ** 2 * _CRITICAL_VOLUME[i]
        temperature += x[i] ** 2 * _CRITICAL_TEMPERATURE[i]
    for pair in range(len(_I)):
        first, second = x[_I[pair]], x[_J[pair]]
        if first > 0 and second > 0:
            volume += _mixing(first, second, _BETA_V[pair]) * _PAIR_VOLUME[pair]
            temperature += _mixing(first, second, _BETA_T[pair]) * _PAIR_TEMPERATURE[pair]
            weights[_PAIR_FUNCTION[pair]] += first * second * _DEPARTURE_WEIGHT[pair]
    mix.molar_mass, mix.reducing_volume, mix.reducing_temperature = molar_mass, volume, temperature

    for term in range(TERM_COUNT):
        mix.coefficients[term] = 0.0
        for function, weight in enumerate(weights):
            mix.coefficients[term] += weight * _FUNCTION_COEFFICIENTS[function, term]


@kernel
def _mixing(first: float, second: float, beta: float) -> float:
    return 2 * first * second * beta * (first + second) / (beta**2 * first + second)


@unrolled_kernel
def isotherm(mix: Struct, temperature: float, sums: Floats) -> None:
    """Fill in each group's sums of f, f·t and f·t·(t − 1), without their factors of density."""
    for group in range(GROUP_COUNT):
        sums[group, 0] = sums[group, 1] = sums[group, 2] = -0.0
    tau = mix.reducing_temperature / temperature
    root = math.pow(tau, 1 / 40)  # Every t is a whole number of fortieths.
    for term in range(TERM_COUNT):
        t, group = _TERM_T[term], _TERM_GROUP[term]
        whole = power(tau if t >= 0 else 1 / tau, abs(_TERM_WHOLES[term]))
        f = mix.coefficients[term] * (whole * power(root, _TERM_FORTIETHS[term]))
        sums[group, 0] += f
        sums[group, 1] += f * t
        sums[group, 2] += f * (t * (t - 1))


@unrolled_kernel
def virial_coefficients(sums: Floats) -> tuple[float, float]:
    """B and C of Z = 1 + Bδ + Cδ² + …"""
    second = third = -0.0
    for group in range(GROUP_COUNT):
        if _D[group] == 1:
            second += sums[group, 0] * _AT_ZERO[group]
            third += 2 * sums[group, 0] * _SLOPE_AT_ZERO[group]
        elif _D[group] == 2:
            third += 2 * sums[group, 0] * _AT_ZERO[group]
    return second, third


@unrolled_kernel
def residual(sums: Floats, delta: float) -> Residual:
    """The sums of f times its factors at δ, where ∂ln f/∂ln δ = d − c δ^c − 2ηδ(δ − ε) − βδ."""
    d = dd = t = tt = dt = -0.0
    for group in range(GROUP_COUNT):
        c, eta, epsilon, beta = _C[group], _ETA[group], _EPSILON[group], _BETA[group]
        decay = slope = bend = 0.0
        if c:
            decay = power(delta, c)
            slope, bend = c * decay, c * c * decay
        elif beta:
            decay = eta * (delta - epsilon) ** 2 + beta * (delta - _GAMMA[group])
            slope = delta * (2 * eta * (delta - epsilon) + beta)
            bend = delta * (2 * eta * (2 * delta - epsilon) + beta)
        shape, slope = power(delta, _D[group]) * math.exp(-decay), _D[group] - slope
        d += sums[group, 0] * shape * slope
        dd += sums[group, 0] * shape * (slope * (slope - 1) - bend)
        t += sums[group, 1] * shape
        tt += sums[group, 2] * shape
        dt += sums[group, 1] * shape * slope
    return Residual(d, dd, t, tt, dt)
