"""Three observations of two flows, and the three ways to solve two of them.

With the liquid's volume fraction LVF = Q_l/(Q_l + Q_g) and r = √(ρ_l/ρ_g), calibration gives

    capacitance        C₀   = a₀ + a₁ LVF
    cross-correlation  Q_th = b₀ + b₁ (Q_l + Q_g)
    Venturi            Q_tp = c₀ Q_g + c₁ r Q_l

Flows are in m³/s at line conditions. The method is that of Xue and others, "A Novel Multi-Sensor
Fusion Algorithm Based on Uncertainty Analysis". It is for slug flow, within its calibration.
"""

import math
from enum import IntEnum
from typing import NamedTuple, TypeAlias

import numpy as np

from flowd.gas import GasState
from flowd.jit import Struct, StructArray, kernel, layout
from flowd.uncertainty import regression

CAPACITANCE, CORRELATION, VENTURI = range(3)
Three: TypeAlias = tuple[float, float, float]
"""One number for each of those observations."""

GEOMETRY = layout(
    volume_between_planes=np.float64,
    throat_area=np.float64,
    beta=np.float64,
    discharge_coefficient=np.float64,
    liquid_density=np.float64,
)

FIT = layout(
    coefficients=(np.float64, 2),
    whitening=(np.float64, (2, 2)),
    scatter=np.float64,
    noise_share=np.float64,  # Of the scatter's variance. The rest is lack of fit.
    curvature=(np.float64, 6),  # The factors of `curvature_terms` in what the fit misses.
)


class Method(IntEnum):
    CAP_CC = 0
    DP_CAP = 1
    CC_DP = 2
    COMBINE = 3


OBSERVATIONS_OF = ((CAPACITANCE, CORRELATION), (VENTURI, CAPACITANCE), (CORRELATION, VENTURI))


class Phases(NamedTuple):
    liquid: float
    gas: float


@kernel
def venturi_expansibility(beta: float, drop_ratio: float, isentropic_exponent: float) -> float:
    """ε of ISO 5167-4:2003 (5.6), for Δp/p ≤ 0.25. With τ = 1 − Δp/p:

        ε² = κ τ^(2/κ)/(κ − 1) · (1 − β⁴)/(1 − β⁴ τ^(2/κ)) · (1 − τ^((κ − 1)/κ))/(1 − τ)

    It is written so as to stay exact as Δp → 0 and κ → 1.
    """
    if drop_ratio == 0:
        return 1.0
    log_ratio = math.log1p(-drop_ratio)
    squared_density_ratio = math.exp(2 * log_ratio / isentropic_exponent)
    exponent = 1 - 1 / isentropic_exponent
    work = -log_ratio if exponent == 0 else -math.expm1(exponent * log_ratio) / exponent
    approach = (1 - beta**4) / (1 - beta**4 * squared_density_ratio)
    return math.sqrt(squared_density_ratio * approach * work / drop_ratio)


@kernel
def observe(
    geometry: Struct, state: GasState, capacitance: float, transit_time: float, dp: float
) -> Three:
    """C₀, Q_th and Q_tp, from a transit time τ in s and Δp in Pa:

        Q_th = (π/4) D² L/τ        Q_tp = C ε (π/4) d² √(2 Δp/(ρ_g (1 − β⁴)))

    L is the distance between the planes. Each is NaN if its signal is missing or impossible.
    """
    correlation = venturi = math.nan
    if transit_time > 0:
        correlation = geometry.volume_between_planes / transit_time
    if 0 <= dp < state.pressure:
        epsilon = venturi_expansibility(
            geometry.beta, dp / state.pressure, state.isentropic_exponent
        )
        velocity = math.sqrt(2 * dp / state.density / (1 - geometry.beta**4))
        venturi = geometry.discharge_coefficient * epsilon * geometry.throat_area * velocity
    return capacitance, correlation, venturi


@kernel
def regressors(observation: int, flows: Phases, r: float) -> tuple[float, float]:
    """What an observation's two coefficients multiply."""
    total = flows.liquid + flows.gas
    if observation == CAPACITANCE:
        return 1.0, flows.liquid / total
    if observation == CORRELATION:
        return 1.0, total
    return flows.gas, r * flows.liquid


@kernel
def expected(observation: int, fit: Struct, flows: Phases, r: float) -> float:
    first, second = regressors(observation, flows, r)
    return float(fit.coefficients[0] * first + fit.coefficients[1] * second)


@kernel
def solve(method: int, fits: StructArray, observed: Three, r: float) -> Phases:
    """The flows by one Method. With LVF = (C₀ − a₀)/a₁ and Q = (Q_th − b₀)/b₁, Q_l = Q·LVF.

    DP_CAP takes Q = Q_tp/(c₀ (1 − LVF) + c₁ r LVF), and CC_DP LVF = (Q_tp/Q − c₀)/(c₁ r − c₀).
    """
    a, b = fits[CAPACITANCE].coefficients, fits[CORRELATION].coefficients
    c = fits[VENTURI].coefficients
    fraction = (observed[CAPACITANCE] - a[0]) / a[1]
    total = (observed[CORRELATION] - b[0]) / b[1]
    if method == Method.DP_CAP:
        total = observed[VENTURI] / (c[0] * (1 - fraction) + c[1] * r * fraction)
    elif method == Method.CC_DP:
        fraction = (observed[VENTURI] / total - c[0]) / (c[1] * r - c[0])
    return Phases(total * fraction, total * (1 - fraction))


@kernel
def slopes(observation: int, fit: Struct, flows: Phases, r: float) -> Phases:
    """An observation's derivatives by the two flows."""
    first, second = fit.coefficients[0], fit.coefficients[1]
    if observation == CAPACITANCE:
        scale = second / (flows.liquid + flows.gas) ** 2
        return Phases(scale * flows.gas, -scale * flows.liquid)
    if observation == CORRELATION:
        return Phases(second, second)
    return Phases(second * r, first)


@kernel
def sensitivity(observation: int, other: int, fits: StructArray, flows: Phases, r: float) -> Phases:
    """The flows' derivatives by one observation while the method's other stays the same."""
    own = slopes(observation, fits[observation], flows, r)
    held = slopes(other, fits[other], flows, r)
    determinant = own.liquid * held.gas - own.gas * held.liquid
    return Phases(held.gas / determinant, -held.liquid / determinant)


@kernel
def fit_uncertainty(observation: int, fit: Struct, flows: Phases, r: float) -> float:
    """What the covariance of a fit's coefficients amounts to, as an error of its observation.

    That is s √(xᵀ (XᵀX)⁻¹ x) at the regressors x.
    """
    return float(fit.scatter * regression.spread(fit.whitening, regressors(observation, flows, r)))


@kernel
def curvature_terms(flows: Phases) -> tuple[float, ...]:
    """A quadratic in LVF and total flow. It holds all three fits, and any gentle curve."""
    total = flows.liquid + flows.gas
    fraction = flows.liquid / total
    return 1.0, fraction, total, fraction**2, fraction * total, total**2


@kernel
def excess_lack_of_fit(fit: Struct, flows: Phases) -> float:
    """A straight fit misses a curve most at its ends, by more than its scatter allows for.

    The miss counts √2 times, since those of a method's two sensors may have the same sign.
    """
    missed = 0.0
    for index, term in enumerate(curvature_terms(flows)):
        missed += fit.curvature[index] * term
    return math.sqrt(max(2 * missed**2 - fit.scatter**2 * (1 - fit.noise_share), 0.0))
