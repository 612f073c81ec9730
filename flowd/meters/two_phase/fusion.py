"""Every method's flows with their budgets, and the least-squares solution of all three sensors."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from flowd.jit import Floats, Struct, StructArray, kernel
from flowd.meters.result import LIQUID_DENSITY_SOURCE, MAX_SOURCES, CommonSource
from flowd.meters.two_phase import methods
from flowd.meters.two_phase.methods import OBSERVATIONS_OF, VENTURI, Method, Phases, Three
from flowd.uncertainty import gum

LIQUID, GAS = range(2)
COMBINE = Method.COMBINE.value


class TwoPhaseSource(IntEnum):
    """Each observation's scatter, in the order of the fits, and then each one's coefficients."""

    CAPACITANCE = 0
    TRANSIT_TIME = 1
    DIFFERENTIAL_PRESSURE = 2
    CAPACITANCE_FIT = 3
    TRANSIT_TIME_FIT = 4
    DIFFERENTIAL_PRESSURE_FIT = 5
    CALIBRATION_RIG = 6
    EQUATION_OF_STATE = 7
    COMPOSITION = 8
    PRESSURE = 9
    TEMPERATURE = 10
    LIQUID_DENSITY = LIQUID_DENSITY_SOURCE


FIRST_FIT = TwoPhaseSource.CAPACITANCE_FIT.value
OF_GAS_DENSITY = (
    TwoPhaseSource.PRESSURE.value,
    CommonSource.ATMOSPHERIC_PRESSURE.value,
    TwoPhaseSource.TEMPERATURE.value,
    TwoPhaseSource.COMPOSITION.value,
)
"""The sources that move the gas's density. The equation's error is also in the calibration."""


class Observed(NamedTuple):
    values: Three
    """NaN for a sensor that is lost."""
    noisiness: Three
    """Each one's scatter, over that of a calibration point."""
    r: float
    u_gas_density: tuple[float, float, float, float]
    """Relative, from each of OF_GAS_DENSITY."""
    u_liquid_density: float


class Estimates(NamedTuple):
    """By Method and phase. Flows and u are NaN for a method that drops out."""

    flows: Floats
    u: Floats
    budgets: Floats
    misfit: float
    """How far the three observations contradict each other, in standard deviations: ±√χ²."""


@kernel
def estimate(meter: Struct, observed: Observed) -> Estimates:
    """Each Method's flows in m³/s, with first-order budgets over its observations and fits.

    The three pairs are those of Xue and others. COMBINE minimises Σ (observed − expected)²/u²
    over all three, where u² is an observation's scatter and its fit's variance.
    """
    flows, u = np.full((COMBINE + 1, 2), np.nan), np.full((COMBINE + 1, 2), np.nan)
    found = Estimates(flows, u, np.zeros((COMBINE + 1, 2, MAX_SOURCES)), math.nan)
    for method in range(COMBINE):
        solved = methods.solve(method, meter.fits, observed.values, observed.r)
        if _is_physical(solved):
            first, second = OBSERVATIONS_OF[method]
            for own, other in ((first, second), (second, first)):
                gain = methods.sensitivity(own, other, meter.fits, solved, observed.r)
                _enter_observation(found.budgets[method], meter, observed, own, solved, gain)
            _conclude(found, meter, method, solved)

    best = least_uncertain(found, LIQUID), least_uncertain(found, GAS)
    solved = Phases(flows[best[0], LIQUID], flows[best[1], GAS])
    misfit = _misfit(meter.fits, observed, solved)
    for _ in range(0 if math.isnan(misfit) else 50):
        weights = weights_at(meter.fits, observed, solved)
        last, solved = solved, improved(meter.fits, observed.values, observed.r, weights, solved)
        if has_settled(last, solved) and _is_physical(solved):
            for own in range(3):
                gain = _gain(own, meter.fits, observed.r, weights, solved)
                _enter_observation(found.budgets[COMBINE], meter, observed, own, solved, gain)
            _conclude(found, meter, COMBINE, solved)
            misfit = _misfit(meter.fits, observed, solved)
            break
    return Estimates(flows, u, found.budgets, misfit)


@kernel
def least_uncertain(estimates: Estimates, phase: int) -> int:
    """Of the three pairs. Relative uncertainties would favour whichever estimate is high."""
    best, least = 0, math.inf
    for method in range(COMBINE):
        if estimates.u[method, phase] < least:
            best, least = method, estimates.u[method, phase]
    return best


@kernel
def coverage_factor(budget: Floats, degrees_of_freedom: float) -> float:
    """Student's t for 95 %, with ν_eff = ν u⁴/Σ u_i⁴ (Welch-Satterthwaite, GUM G.4.1).

    Each fit is one u_i, since its two entries rest on one estimate of its scatter.
    """
    weight = 0.0
    for observation in range(3):
        weight += (budget[observation] ** 2 + budget[FIRST_FIT + observation] ** 2) ** 2
    if weight == 0:
        return gum.coverage_factor(math.inf)
    return gum.coverage_factor(degrees_of_freedom * gum.combine(budget) ** 4 / weight)


@kernel
def weights_at(fits: StructArray, observed: Observed, flows: Phases) -> Three:
    return (
        1 / _variance(0, fits, observed, flows),
        1 / _variance(1, fits, observed, flows),
        1 / _variance(2, fits, observed, flows),
    )


@kernel
def improved(fits: StructArray, values: Three, r: float, weights: Three, flows: Phases) -> Phases:
    """One Gauss-Newton step towards the flows that fit all three observations best."""
    liquid, gas = flows
    for own in range(3):
        gain = _gain(own, fits, r, weights, flows)
        residual = values[own] - methods.expected(own, fits[own], flows, r)
        liquid, gas = liquid + gain.liquid * residual, gas + gain.gas * residual
    return Phases(liquid, gas)


@kernel
def has_settled(last: Phases, flows: Phases, tolerance: float = 1e-11) -> bool:
    change = abs(flows.liquid - last.liquid) + abs(flows.gas - last.gas)
    return change <= tolerance * abs(flows.liquid + flows.gas)


@kernel
def _is_physical(flows: Phases) -> bool:
    return flows.liquid >= 0 and flows.gas >= 0 and 0 < flows.liquid + flows.gas < math.inf


@kernel
def _variance(own: int, fits: StructArray, observed: Observed, flows: Phases) -> float:
    u_fit = methods.fit_uncertainty(own, fits[own], flows, observed.r)
    return float((fits[own].scatter * observed.noisiness[own]) ** 2 + u_fit**2)


@kernel
def _gain(own: int, fits: StructArray, r: float, weights: Three, flows: Phases) -> Phases:
    """The least-squares flows' derivatives by one observation."""
    ll = lg = gg = 0.0
    for each in range(3):
        by_liquid, by_gas = methods.slopes(each, fits[each], flows, r)
        ll += weights[each] * by_liquid**2
        lg += weights[each] * by_liquid * by_gas
        gg += weights[each] * by_gas**2
    by_liquid, by_gas = methods.slopes(own, fits[own], flows, r)
    scale = weights[own] / (ll * gg - lg**2)
    return Phases(scale * (gg * by_liquid - lg * by_gas), scale * (ll * by_gas - lg * by_liquid))


@kernel
def _misfit(fits: StructArray, observed: Observed, flows: Phases) -> float:
    """From the one blend of the residuals that no change of the flows can alter."""
    blend = variance = 0.0
    for own in range(3):
        second, third = (own + 1) % 3, (own + 2) % 3
        a = methods.slopes(second, fits[second], flows, observed.r)
        b = methods.slopes(third, fits[third], flows, observed.r)
        share = a.liquid * b.gas - a.gas * b.liquid
        blend += share * (
            observed.values[own] - methods.expected(own, fits[own], flows, observed.r)
        )
        variance += share**2 * _variance(own, fits, observed, flows)
    return blend / math.sqrt(variance)


@kernel
def _enter_observation(
    budgets: Floats, meter: Struct, observed: Observed, own: int, flows: Phases, gain: Phases
) -> None:
    fit = meter.fits[own]
    u_fit = methods.fit_uncertainty(own, fit, flows, observed.r)
    for phase in (LIQUID, GAS):
        budgets[phase, own] = gain[phase] * fit.scatter * observed.noisiness[own]
        budgets[phase, FIRST_FIT + own] = -gain[phase] * u_fit
        if own == VENTURI:
            # In √Δp ∝ c₀ √ρ_g Q_g + c₁ √ρ_l Q_l, each density weighs its own phase's term.
            by_gas = -gain[phase] * fit.coefficients[0] * flows.gas / 2
            by_liquid = -gain[phase] * fit.coefficients[1] * observed.r * flows.liquid / 2
            for n, source in enumerate(OF_GAS_DENSITY):
                budgets[phase, source] = by_gas * observed.u_gas_density[n]
            budgets[phase, LIQUID_DENSITY_SOURCE] = by_liquid * observed.u_liquid_density


@kernel
def _conclude(estimates: Estimates, meter: Struct, method: int, flows: Phases) -> None:
    for phase in (LIQUID, GAS):
        budget = estimates.budgets[method, phase]
        budget[TwoPhaseSource.CALIBRATION_RIG.value] = flows[phase] * meter.u_rig
        estimates.flows[method, phase], estimates.u[method, phase] = (
            flows[phase],
            gum.combine(budget),
        )
