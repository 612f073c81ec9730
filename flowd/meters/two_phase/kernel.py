"""A two-phase meter's cycle: from three observations to the flows that its fusion publishes."""

import math

import numpy as np

from flowd.gas import fluid
from flowd.gas.state import GasState
from flowd.jit import Struct, StructArray, kernel, layout
from flowd.meters.flags import Flag
from flowd.meters.result import MAX_SOURCES, check_gas
from flowd.meters.two_phase import fusion, methods
from flowd.meters.two_phase.fusion import COMBINE, GAS, LIQUID, Estimates, Observed, TwoPhaseSource
from flowd.meters.two_phase.methods import CORRELATION, VENTURI, Method, Three

GAS_STANDARD = 2

# In standard deviations. One reading may stray by chance, but a drifting sensor keeps its sign.
_MOST_MISFIT, _MOST_MEAN_MISFIT = 5.0, 3.5
_CYCLES_IN_MEAN = 10

TWO_PHASE = layout(
    geometry=methods.GEOMETRY,
    fits=(methods.FIT, 3),
    degrees_of_freedom=np.float64,
    calibration_window=np.float64,
    noisiness=np.float64,  # Of an observation that does not tell its own window.
    # If the scatter of Q_th and Q_tp grows with them: those at which it is the fit's. Else 0.
    usual_values=(np.float64, 3),
    u_rig=np.float64,  # Relative.
    calibrated_range=(np.float64, (2, 2)),  # The lowest and highest flow of each phase.
    low_flow_cutoff=np.float64,
    combines=np.bool_,
)


@kernel
def measure(
    element: object,
    meter: Struct,
    gas: Struct,
    memory: Struct,
    inputs: Struct,
    members: StructArray,
    result: Struct,
    detail: Struct,
) -> None:
    pressure, temperature = inputs.pressure.value, inputs.temperature.value
    capacitance, transit_time = inputs.capacitance.value, inputs.transit_time.value
    dp = inputs.differential_pressure.value
    lost = math.isnan(capacitance) + math.isnan(transit_time) + math.isnan(dp)
    if math.isnan(pressure + temperature) or lost > 1:
        result.flags |= Flag.NO_INPUT
        return
    state = fluid.state_at(gas, pressure, temperature)
    if not check_gas(result, gas, state):
        return
    detail.density, detail.z = state.density, state.z
    if math.isnan(transit_time) and abs(dp) <= meter.low_flow_cutoff:
        result.flags |= Flag.LOW_FLOW_CUTOFF
        return
    if dp > 0.25 * pressure:
        result.flags |= Flag.PRESSURE_RATIO_OUT_OF_RANGE

    observed = observe(meter, state, inputs)
    estimates = fusion.estimate(meter, observed)
    working = np.isfinite(estimates.u[:COMBINE, GAS]).sum()
    if working == 0:
        result.flags |= Flag.NO_SOLUTION
        return
    combined = meter.combines and math.isfinite(estimates.u[COMBINE, GAS])
    if lost == 0:
        if not combined and (working < 3 or meter.combines):
            result.flags |= Flag.METHOD_UNPHYSICAL
        if _disagree(memory, estimates.misfit):
            result.flags |= Flag.SENSORS_DISAGREE

    for phase in (LIQUID, GAS):
        method = COMBINE if combined else fusion.least_uncertain(estimates, phase)
        _publish(result, meter, estimates, phase, method)
    _refer_to_base(result, gas, state)
    detail.correlation_flow = observed.values[CORRELATION]
    detail.venturi_flow = observed.values[VENTURI]
    detail.liquid_method, detail.gas_method = result.method[LIQUID], result.method[GAS]
    _report_methods(detail, estimates)


@kernel
def observe(meter: Struct, state: GasState, inputs: Struct) -> Observed:
    capacitance, transit_time, dp = (
        inputs.capacitance,
        inputs.transit_time,
        inputs.differential_pressure,
    )
    values = methods.observe(meter.geometry, state, capacitance.value, transit_time.value, dp.value)
    by_window = (
        _noisiness(meter, capacitance),
        _noisiness(meter, transit_time),
        _noisiness(meter, dp),
    )
    return observed_at(
        meter, values, by_window, math.sqrt(meter.geometry.liquid_density / state.density)
    )


@kernel
def observed_at(meter: Struct, values: Three, by_window: Three, r: float) -> Observed:
    capacitance, correlation, venturi = by_window
    if meter.usual_values[CORRELATION]:
        correlation *= values[CORRELATION] / meter.usual_values[CORRELATION]
        venturi *= values[VENTURI] / meter.usual_values[VENTURI]
    return Observed(values, (capacitance, correlation, venturi), r)


@kernel
def _noisiness(meter: Struct, signal: Struct) -> float:
    if signal.averaged_for > 0:
        return math.sqrt(meter.calibration_window / signal.averaged_for)
    return float(meter.noisiness)


@kernel
def _disagree(memory: Struct, misfit: float) -> bool:
    if math.isnan(misfit):
        return False
    # Held within bounds, so that one wild reading does not condemn those that follow.
    bounded = min(max(misfit, -_MOST_MISFIT), _MOST_MISFIT)
    memory.mean_misfit += (bounded - memory.mean_misfit) / _CYCLES_IN_MEAN
    return bool(abs(misfit) > _MOST_MISFIT or abs(memory.mean_misfit) > _MOST_MEAN_MISFIT)


@kernel
def _publish(result: Struct, meter: Struct, estimates: Estimates, phase: int, method: int) -> None:
    result.method[phase], result.value[phase] = method, estimates.flows[method, phase]
    for source in range(MAX_SOURCES):
        result.budget[phase, source] = estimates.budgets[method, phase, source]
    result.k[phase] = fusion.coverage_factor(result.budget[phase], meter.degrees_of_freedom)

    low, high = meter.calibrated_range[phase, 0], meter.calibrated_range[phase, 1]
    margin = result.k[phase] * estimates.u[method, phase]
    if not low - margin <= result.value[phase] <= high + margin:
        result.flags |= Flag.OUTSIDE_CALIBRATION


@kernel
def _refer_to_base(result: Struct, gas: Struct, state: GasState) -> None:
    ratio = state.density / gas.base_density
    flow = result.value[GAS_STANDARD] = result.value[GAS] * ratio
    budget = result.budget[GAS_STANDARD]
    for source in range(MAX_SOURCES):
        budget[source] = result.budget[GAS, source] * ratio
    budget[TwoPhaseSource.EQUATION_OF_STATE.value] = flow * fluid.equation_uncertainty(gas, state)
    variance = 0.0
    for index in range(gas.variant_count):
        effect = fluid.composition_effect(gas, state, index)
        variance += (effect.density - effect.base_density) ** 2
    budget[TwoPhaseSource.COMPOSITION.value] = flow * math.sqrt(variance)
    result.k[GAS_STANDARD], result.method[GAS_STANDARD] = result.k[GAS], result.method[GAS]


@kernel
def _report_methods(detail: Struct, estimates: Estimates) -> None:
    flows, u, detail.chi_squared = estimates.flows, estimates.u, estimates.misfit**2
    method = Method.CAP_CC.value
    detail.cap_cc_liquid_flow, detail.cap_cc_gas_flow = flows[method, LIQUID], flows[method, GAS]
    detail.cap_cc_liquid_u, detail.cap_cc_gas_u = u[method, LIQUID], u[method, GAS]
    method = Method.DP_CAP.value
    detail.dp_cap_liquid_flow, detail.dp_cap_gas_flow = flows[method, LIQUID], flows[method, GAS]
    detail.dp_cap_liquid_u, detail.dp_cap_gas_u = u[method, LIQUID], u[method, GAS]
    method = Method.CC_DP.value
    detail.cc_dp_liquid_flow, detail.cc_dp_gas_flow = flows[method, LIQUID], flows[method, GAS]
    detail.cc_dp_liquid_u, detail.cc_dp_gas_u = u[method, LIQUID], u[method, GAS]
