"""A two-phase flow's coverage factor: Student's t, and what a first-order budget leaves out."""

import math

from flowd.jit import Floats, Struct, kernel
from flowd.meters.two_phase import fusion, methods
from flowd.meters.two_phase.fusion import COMBINE, FIRST_FIT, GAS, LIQUID, Estimates
from flowd.meters.two_phase.methods import Phases
from flowd.uncertainty import gum


@kernel
def factor(meter: Struct, estimates: Estimates, method: int, phase: int, r: float) -> float:
    """The k for 95 %, of the flow that a Method gives."""
    budget, freedom = estimates.budgets[method, phase], meter.degrees_of_freedom
    flows = Phases(estimates.flows[method, LIQUID], estimates.flows[method, GAS])
    k = fusion.coverage_factor(budget, freedom) * _for_lack_of_fit(meter, budget, flows, r)
    if method == COMBINE:
        return k * _for_weighting(budget, freedom)
    return k * _for_selection(estimates, phase, freedom)


@kernel
def _for_lack_of_fit(meter: Struct, budget: Floats, flows: Phases, r: float) -> float:
    """√(1 + Σ (c e/u)²), with each sensor's sensitivity c and its `excess_lack_of_fit` e."""
    added = 0.0
    for own in range(3):
        if budget[FIRST_FIT + own]:
            u_fit = methods.fit_uncertainty(own, meter.fits[own], flows, r)
            sensitivity = budget[FIRST_FIT + own] / u_fit
            added += (sensitivity * methods.excess_lack_of_fit(meter.fits[own], flows)) ** 2
    return math.sqrt(1 + added / gum.combine(budget) ** 2) if added else 1.0


@kernel
def _for_weighting(budget: Floats, degrees_of_freedom: float) -> float:
    """√(1 + 4 Σ p (1 − p)/ν), where p is each sensor's share of the variance (Meier, 1953).

    Weights and variance come from the same points, so a sensor that scattered little there by
    chance is both trusted too much and charged too little.
    """
    variance = squares = 0.0
    for observation in range(3):
        own = budget[observation] ** 2 + budget[FIRST_FIT + observation] ** 2
        variance, squares = variance + own, squares + own**2
    if not squares > 0:
        return 1.0
    of_sensors = variance / gum.combine(budget) ** 2
    return math.sqrt(1 + of_sensors * 4 * (1 - squares / variance**2) / degrees_of_freedom)


@kernel
def _for_selection(estimates: Estimates, phase: int, degrees_of_freedom: float) -> float:
    """1 + 1.5/ν · exp(−ν ln²(u₂/u₁)/3) + 2.5 (u₁/Q)², with the two least of the pairs' u.

    Of methods that are about as good, the one whose u came out least is probably understated.
    And a large u depends on the flow Q that was found, so it favours a method that errs low.
    This is flowd's own allowance, and its figures are from simulation.
    """
    best, second = fusion.least_uncertain(estimates, phase), math.inf
    least = estimates.u[best, phase]
    for method in range(COMBINE):
        if method != best and estimates.u[method, phase] < second:
            second = estimates.u[method, phase]
    if not (least > 0 and second < math.inf):
        return 1.0
    closeness = math.exp(-degrees_of_freedom * math.log(second / least) ** 2 / 3)
    relative = min(least / estimates.flows[best, phase], 0.2)
    return float(1 + 1.5 / degrees_of_freedom * closeness + 2.5 * relative**2)
