"""A two-phase meter's cycle: three methods, and for each phase the least uncertain of them."""

import math
from enum import IntEnum

import numpy as np

from flowd.gas import fluid
from flowd.gas.state import State
from flowd.jit import Floats, Record, Records, kernel, layout
from flowd.meters.result import MAX_SOURCES, Bank, Flag, check_gas, close_budget
from flowd.meters.two_phase import methods
from flowd.meters.two_phase.methods import CORRELATION, OBSERVATIONS_OF, VENTURI, Method, Phases
from flowd.uncertainty import gum

LIQUID, GAS, GAS_STANDARD = range(3)

TWO_PHASE = layout(
    geometry=methods.GEOMETRY,
    fits=(methods.FIT, 3),
    degrees_of_freedom=np.float64,
    scatter_ratio=np.float64,  # Of an observation, to that of a calibration point.
    u_rig=np.float64,  # Relative.
    calibrated_range=(np.float64, (2, 2)),  # The lowest and highest flow of each phase.
)


class Source(IntEnum):
    """Each observation's scatter, in the order of `fits`, and then each one's coefficients."""

    CAPACITANCE = 0
    TRANSIT_TIME = 1
    DIFFERENTIAL_PRESSURE = 2
    CAPACITANCE_FIT = 3
    TRANSIT_TIME_FIT = 4
    DIFFERENTIAL_PRESSURE_FIT = 5
    CALIBRATION_RIG = 6
    EQUATION_OF_STATE = 7
    COMPOSITION = 8


_FIRST_FIT = Source.CAPACITANCE_FIT.value


@kernel
def measure(bank: Bank, inputs: Records, results: Records, details: Records) -> None:
    for row in range(len(results)):
        for m, meter in enumerate(bank.meters):
            _measure(
                meter, bank.gases[bank.gas_of[m]], inputs[row, m], results[row, m], details[row, m]
            )
            close_budget(results[row, m])


@kernel
def _measure(meter: Record, gas: Record, inputs: Records, result: Record, detail: Record) -> None:
    pressure, temperature = inputs[0].value, inputs[1].value
    capacitance, transit_time, dp = inputs[2].value, inputs[3].value, inputs[4].value
    lost = math.isnan(capacitance) + math.isnan(transit_time) + math.isnan(dp)
    if math.isnan(pressure + temperature) or lost > 1:
        result.flags |= Flag.NO_INPUT
        return
    state = fluid.state_at(gas, pressure, temperature)
    if not check_gas(result, gas, state):
        return
    if dp > 0.25 * pressure:
        result.flags |= Flag.PRESSURE_RATIO_OUT_OF_RANGE
    observed = methods.observe(meter.geometry, state, capacitance, transit_time, dp)
    r = math.sqrt(meter.geometry.liquid_density / state.density)

    # By method and phase. They stay NaN for a method that drops out.
    flows, u = np.full((3, 2), np.nan), np.full((3, 2), np.nan)
    budgets = np.zeros((3, 2, MAX_SOURCES))
    working = 0
    for method in range(3):
        solved = methods.solve(method, meter.fits, observed, r)
        if solved.liquid >= 0 and solved.gas >= 0 and solved.liquid + solved.gas > 0:
            working += 1
            _enter_budgets(budgets[method], meter, method, solved, r)
            for phase in (LIQUID, GAS):
                flows[method, phase] = solved[phase]
                u[method, phase] = gum.combine(budgets[method, phase])
    if working == 0:
        result.flags |= Flag.NO_SOLUTION
        return
    if working < 3 and lost == 0:
        result.flags |= Flag.METHOD_UNPHYSICAL

    detail.liquid_method = _select(result, meter, LIQUID, flows, u, budgets)
    detail.gas_method = _select(result, meter, GAS, flows, u, budgets)
    _refer_to_base(result, gas, state)
    detail.density, detail.z = state.density, state.z
    detail.correlation_flow, detail.venturi_flow = observed[CORRELATION], observed[VENTURI]
    _report_methods(detail, flows, u)


@kernel
def _enter_budgets(budgets: Floats, meter: Record, method: int, flows: Phases, r: float) -> None:
    """One method's budget for each phase."""
    first, second = OBSERVATIONS_OF[method]
    for observation, other in ((first, second), (second, first)):
        fit = meter.fits[observation]
        sensitivity = methods.sensitivity(observation, other, meter.fits, flows, r)
        u_fit = methods.fit_uncertainty(observation, fit, flows, r)
        for phase in (LIQUID, GAS):
            budgets[phase, observation] = sensitivity[phase] * fit.scatter * meter.scatter_ratio
            budgets[phase, _FIRST_FIT + observation] = -sensitivity[phase] * u_fit
    for phase in (LIQUID, GAS):
        budgets[phase, Source.CALIBRATION_RIG.value] = flows[phase] * meter.u_rig


@kernel
def _select(
    result: Record, meter: Record, phase: int, flows: Floats, u: Floats, budgets: Floats
) -> int:
    """Publish the least uncertain method's flow of one phase, and return that Method.

    Absolute uncertainties are compared. Relative ones would favour whichever estimate is high.
    """
    best, least = 0, math.inf
    for method in range(3):
        if u[method, phase] < least:
            best, least = method, u[method, phase]
    result.value[phase] = flows[best, phase]
    for source in range(MAX_SOURCES):
        result.budget[phase, source] = budgets[best, phase, source]
    result.k[phase] = _coverage_factor(result.budget[phase], meter.degrees_of_freedom)

    low, high = meter.calibrated_range[phase, 0], meter.calibrated_range[phase, 1]
    margin = result.k[phase] * least
    if not low - margin <= result.value[phase] <= high + margin:
        result.flags |= Flag.OUTSIDE_CALIBRATION
    return best


@kernel
def _coverage_factor(budget: Floats, degrees_of_freedom: float) -> float:
    """By Welch-Satterthwaite. A fit's two entries rest on one estimate of its scatter."""
    weight = 0.0
    for observation in range(3):
        weight += (budget[observation] ** 2 + budget[_FIRST_FIT + observation] ** 2) ** 2
    if weight == 0:
        return gum.coverage_factor(math.inf)
    return gum.coverage_factor(degrees_of_freedom * gum.combine(budget) ** 4 / weight)


@kernel
def _refer_to_base(result: Record, gas: Record, state: State) -> None:
    ratio = state.density / gas.base_density
    flow = result.value[GAS_STANDARD] = result.value[GAS] * ratio
    budget = result.budget[GAS_STANDARD]
    for source in range(MAX_SOURCES):
        budget[source] = result.budget[GAS, source] * ratio
    budget[Source.EQUATION_OF_STATE.value] = flow * fluid.equation_uncertainty(gas, state)
    variance = 0.0
    for index in range(gas.variant_count):
        effect = fluid.composition_effect(gas, state, index)
        variance += (effect.density - effect.base_density) ** 2
    budget[Source.COMPOSITION.value] = flow * math.sqrt(variance)
    result.k[GAS_STANDARD] = result.k[GAS]


@kernel
def _report_methods(detail: Record, flows: Floats, u: Floats) -> None:
    method = Method.CAP_CC.value
    detail.cap_cc_liquid_flow, detail.cap_cc_gas_flow = flows[method, LIQUID], flows[method, GAS]
    detail.cap_cc_liquid_u, detail.cap_cc_gas_u = u[method, LIQUID], u[method, GAS]
    method = Method.DP_CAP.value
    detail.dp_cap_liquid_flow, detail.dp_cap_gas_flow = flows[method, LIQUID], flows[method, GAS]
    detail.dp_cap_liquid_u, detail.dp_cap_gas_u = u[method, LIQUID], u[method, GAS]
    method = Method.CC_DP.value
    detail.cc_dp_liquid_flow, detail.cc_dp_gas_flow = flows[method, LIQUID], flows[method, GAS]
    detail.cc_dp_liquid_u, detail.cc_dp_gas_u = u[method, LIQUID], u[method, GAS]
