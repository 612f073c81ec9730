"""ISO/TR 11583: how far a horizontal Venturi tube over-reads in wet gas. All is in SI."""

import math
from typing import NamedTuple

from flowd.gas import within
from flowd.jit import Struct, kernel
from flowd.meters.differential import calibration
from flowd.meters.differential.iso5167 import Flow

_GRAVITY = 9.80665
_FULLY_WET = 0.016  # The X from which more liquid no longer lowers C.


class Mixture(NamedTuple):
    """All that decides the over-reading, but for the flow."""

    beta: float
    wetness: float
    """The Lockhart-Martinelli parameter, X."""
    log_density_ratio: float
    """ln(ρ_liquid/ρ_gas)."""
    froude_per_flow: float
    surface_parameter: float
    """H: 1 for hydrocarbons, and 1.35 for cold water."""


class OverReading(NamedTuple):
    """The last four are derivatives of ln(C/φ), by the logarithms of Fr, X, ρ_l/ρ and β."""

    froude: float
    discharge_coefficient: float
    factor: float
    """φ."""
    by_froude: float
    by_wetness: float
    by_density_ratio: float
    by_beta: float


@kernel
def mixture(
    pipe: float, beta: float, density: float, liquid_density: float, ratio: float, surface: float
) -> Mixture:
    """X = r √(ρ/ρ_l), for r = q_liquid/q_gas by mass, and Fr = 4 q/(π D² √(g D ρ (ρ_l − ρ)))."""
    weight = math.sqrt(_GRAVITY * pipe * density * (liquid_density - density))
    return Mixture(
        beta,
        ratio * math.sqrt(density / liquid_density),
        math.log(liquid_density / density),
        4 / (math.pi * pipe**2 * weight),
        surface,
    )


@kernel
def over_reading(mix: Mixture, gas_flow: float) -> OverReading:
    """The correlation of Reader-Harris and Graham, where `in_range` holds:

    C = 1 − 0.0463 exp(−0.05 Fr/β^2.5) min(1, √(X/0.016))
    n = max(0.583 − 0.18 β² − 0.578 exp(−0.8 Fr/H), 0.392 − 0.18 β²)
    φ = √(1 + ((ρ_l/ρ)^n + (ρ/ρ_l)^n) X + X²)
    """
    beta, x, log_ratio = mix.beta, mix.wetness, mix.log_density_ratio
    froude = gas_flow * mix.froude_per_flow
    at_throat = 0.05 * froude / (beta**2 * math.sqrt(beta))
    deficit = 0.0463 * math.exp(-at_throat) * min(1.0, math.sqrt(x / _FULLY_WET))
    c = 1 - deficit

    dispersion = 0.8 * froude / mix.surface_parameter
    shortfall = 0.578 * math.exp(-dispersion)
    n = max(0.583 - shortfall, 0.392) - 0.18 * beta**2
    n_by_froude = shortfall * dispersion if 0.583 - shortfall > 0.392 else 0.0
    power = math.exp(n * log_ratio)
    chisholm = power + 1 / power
    squared = 1 + chisholm * x + x**2

    by_power = -x * (power - 1 / power) / (2 * squared)
    c_by_froude = at_throat * deficit / c
    c_by_wetness = -deficit / (2 * c) if x < _FULLY_WET else 0.0
    return OverReading(
        froude,
        c,
        math.sqrt(squared),
        by_froude=c_by_froude + by_power * log_ratio * n_by_froude,
        by_wetness=c_by_wetness - x * (chisholm / 2 + x) / squared,
        by_density_ratio=by_power * n,
        by_beta=-2.5 * c_by_froude - by_power * log_ratio * 0.36 * beta**2,
    )


@kernel
def solve(setup: Struct, mix: Mixture, apparent: Flow) -> tuple[Flow, OverReading]:
    """The gas's flow, q = q_apparent C/φ, by Newton's method. NaN if it does not converge.

    The apparent flow has C = 1, or the C of a calibration in dry gas, which then multiplies C.
    """
    per_c = apparent.mass_flow / apparent.discharge_coefficient
    reynolds_per_flow = apparent.reynolds / apparent.mass_flow
    gas_flow, dry_c, dry_slope = apparent.mass_flow / (1 + 2 * mix.wetness), 1.0, 0.0
    for _ in range(100):
        wet = over_reading(mix, gas_flow)
        if setup.point_count:
            dry_c, dry_slope = calibration.coefficient_at(setup, gas_flow * reynolds_per_flow)
        c = dry_c * wet.discharge_coefficient
        step = (per_c * c / wet.factor - gas_flow) / (1 - wet.by_froude - dry_slope)
        gas_flow += step
        if abs(step) < 1e-9 * gas_flow:
            reynolds = gas_flow * reynolds_per_flow
            return Flow(gas_flow, reynolds, c, apparent.expansibility, apparent.terms), wet
    return Flow(math.nan, math.nan, math.nan, math.nan, apparent.terms), wet


@kernel
def in_range(mix: Mixture, froude: float) -> bool:
    """0 < X ≤ 0.3, Fr/β^2.5 > 3 and ρ/ρ_l > 0.02."""
    return (
        mix.wetness > 0
        and within(mix.wetness, 0.0, 0.3)
        and froude > 3 * mix.beta**2 * math.sqrt(mix.beta)
        and mix.log_density_ratio < math.log(1 / 0.02)
    )


@kernel
def uncertainty(mix: Mixture) -> float:
    """Half of U(C/φ), which is 3 % up to X = 0.15 and 2.5 % above, for an X without error."""
    return (3.0 if mix.wetness <= 0.15 else 2.5) / 200
