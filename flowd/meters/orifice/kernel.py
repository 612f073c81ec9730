"""An orifice meter's cycle: from pressure, temperature and Δp to flowrates and their budgets."""

import math
from enum import IntEnum

import numpy as np

from flowd.gas import fluid
from flowd.gas.ranges import within
from flowd.gas.state import State
from flowd.gmdh import network
from flowd.jit import Record, Records, kernel, layout
from flowd.meters.orifice import iso5167, joule_thomson
from flowd.meters.orifice.iso5167 import Flow, Plate
from flowd.meters.orifice.joule_thomson import Correction
from flowd.meters.result import Bank, Flag, check_gas, close_budget
from flowd.meters.single_phase import Response, add_gas_sources, add_share, set_flows

_DIAMETERS_GIVEN_AT = 293.15
CYCLES_PER_CHECK = 60
"""How often the model is compared with the exact procedure."""

ORIFICE = layout(
    pipe_diameter=np.float64,
    bore_diameter=np.float64,
    pipe_expansion=np.float64,
    plate_expansion=np.float64,
    taps=np.int64,
    low_flow_cutoff=np.float64,
    correction=np.int64,
    model=network.NETWORK,
    model_tolerance=np.float64,
    # Relative standard uncertainties. The last two are NaN where ISO 5167-2 is to decide.
    u_pipe_diameter=np.float64,
    u_bore_diameter=np.float64,
    u_discharge_coefficient=np.float64,
    u_expansibility=np.float64,
)


class Source(IntEnum):
    DIFFERENTIAL_PRESSURE = 5
    DISCHARGE_COEFFICIENT = 6
    EXPANSIBILITY = 7
    PIPE_DIAMETER = 8
    BORE_DIAMETER = 9
    JT_MODEL = 10


@kernel
def measure(bank: Bank, inputs: Records, results: Records, details: Records) -> None:
    for row in range(len(results)):
        for m, meter in enumerate(bank.meters):
            gas, watch = bank.gases[bank.gas_of[m]], bank.watches[m]
            _measure(meter, gas, watch, inputs[row, m], results[row, m], details[row, m])
            close_budget(results[row, m])


@kernel
def _measure(
    meter: Record, gas: Record, watch: Record, inputs: Records, result: Record, detail: Record
) -> None:
    pressure, temperature, dp = inputs[0].value, inputs[1].value, inputs[2].value
    if math.isnan(pressure + temperature + dp):
        result.flags |= Flag.NO_INPUT
        return
    if abs(dp) >= pressure:
        result.flags |= Flag.IMPOSSIBLE_INPUT
        return
    measured = fluid.state_at(gas, pressure, temperature)
    if not check_gas(result, gas, measured):
        return
    if dp <= meter.low_flow_cutoff:
        result.flags |= Flag.REVERSE_FLOW if dp < -meter.low_flow_cutoff else Flag.LOW_FLOW_CUTOFF
        detail.density, detail.z, detail.reynolds = measured.density, measured.z, 0.0
        detail.jt_method, detail.jt_factor = Correction.NONE.value, 1.0
        return

    plate = expanded(meter, as_given(meter), temperature)
    uncorrected = joule_thomson.flow_at(gas, measured, plate, dp)
    method, state, flow = _corrected(meter, gas, watch, result, measured, uncorrected, plate, dp)
    if not (state.solved and flow.mass_flow > 0):
        result.flags |= Flag.NO_SOLUTION
        return
    _check_limits_of_use(result, as_given(meter), flow.reynolds, dp / pressure)

    result.method[:] = method
    set_flows(result, gas, state.density, flow.mass_flow)
    _enter_budget(result, meter, gas, inputs, state, plate, flow)
    if method == Correction.GMDH:
        add_share(result, Source.JT_MODEL.value, meter.model.rms_error, 2 * meter.model.rms_error)

    detail.density, detail.z, detail.reynolds = state.density, state.z, flow.reynolds
    detail.viscosity = 4 * flow.mass_flow / (math.pi * flow.reynolds * plate.pipe)
    detail.isentropic_exponent = state.isentropic_exponent
    detail.joule_thomson_coefficient = measured.joule_thomson
    detail.beta = plate.bore / plate.pipe
    detail.discharge_coefficient = flow.discharge_coefficient
    detail.expansibility = flow.expansibility
    detail.jt_method, detail.jt_factor = method, flow.mass_flow / uncorrected.mass_flow
    detail.temperature_drop = state.temperature - temperature


@kernel
def as_given(meter: Record) -> Plate:
    """The plate at 20 °C. Limits are judged on it, so that weather cannot carry β across one."""
    return Plate(meter.pipe_diameter, meter.bore_diameter, meter.taps)


@kernel
def expanded(meter: Record, plate: Plate, temperature: float) -> Plate:
    warming = temperature - _DIAMETERS_GIVEN_AT
    return Plate(
        plate.pipe * (1 + meter.pipe_expansion * warming),
        plate.bore * (1 + meter.plate_expansion * warming),
        plate.taps,
    )


@kernel
def coefficient_uncertainties(
    meter: Record, state: State, flow: Flow, dp: float
) -> tuple[float, float]:
    """Of C and of ε, relative."""
    u_c, u_epsilon = meter.u_discharge_coefficient, meter.u_expansibility
    if math.isnan(u_c):
        u_c = iso5167.discharge_coefficient_uncertainty(as_given(meter), flow.reynolds)
    if math.isnan(u_epsilon):
        u_epsilon = iso5167.expansibility_uncertainty(
            dp / state.pressure, state.isentropic_exponent
        )
    return u_c, u_epsilon


@kernel
def _corrected(
    meter: Record,
    gas: Record,
    watch: Record,
    result: Record,
    measured: State,
    uncorrected: Flow,
    plate: Plate,
    dp: float,
) -> tuple[int, State, Flow]:
    """The Correction that applies, and the state and flow at the upstream tap."""
    if meter.correction == Correction.NONE:
        return Correction.NONE.value, measured, uncorrected
    factor = math.nan
    if meter.correction == Correction.GMDH:
        factor = _by_model(meter, gas, measured, uncorrected, dp)
        result.flags |= Flag.JT_MODEL_OUT_OF_DOMAIN.value if math.isnan(factor) else 0

    if math.isnan(factor) or watch.cycles_to_check <= 0:
        state, flow = joule_thomson.exact(gas, measured, uncorrected, plate, dp)
        if math.isnan(factor):
            return Correction.EXACT.value, state, flow
        if not abs(flow.mass_flow / uncorrected.mass_flow - factor) <= meter.model_tolerance:
            result.flags |= Flag.JT_MODEL_DISAGREES  # The check stays due until they agree again.
            return Correction.EXACT.value, state, flow
        watch.cycles_to_check = CYCLES_PER_CHECK
    watch.cycles_to_check -= 1
    state, flow = joule_thomson.by_factor(measured, uncorrected, factor)
    return Correction.GMDH.value, state, flow


@kernel
def _by_model(meter: Record, gas: Record, measured: State, uncorrected: Flow, dp: float) -> float:
    """K, or NaN outside the model's domain."""
    inputs = joule_thomson.model_inputs(gas, measured, uncorrected, as_given(meter), dp)
    usable = gas.pipeline_quality and within(dp / measured.pressure, 0.0, 0.25)
    if usable and network.covers(meter.model, inputs):
        factor = network.evaluate(meter.model, inputs)
        return factor if 0.98 < factor < 1.02 else math.nan  # No gas in the domain needs so much.
    return math.nan


@kernel
def _check_limits_of_use(result: Record, plate: Plate, reynolds: float, drop_ratio: float) -> None:
    if not iso5167.geometry_in_range(plate):
        result.flags |= Flag.GEOMETRY_OUT_OF_RANGE
    if reynolds < iso5167.lowest_reynolds(plate):
        result.flags |= Flag.REYNOLDS_OUT_OF_RANGE
    if not within(drop_ratio, 0.0, 0.25):
        result.flags |= Flag.PRESSURE_RATIO_OUT_OF_RANGE


@kernel
def _enter_budget(
    result: Record,
    meter: Record,
    gas: Record,
    inputs: Records,
    state: State,
    plate: Plate,
    flow: Flow,
) -> None:
    pressure, temperature, dp = inputs[0], inputs[1], inputs[2]
    drop_ratio = dp.value / pressure.value
    by = iso5167.sensitivities(plate, flow, drop_ratio, state.isentropic_exponent)

    u_c, u_epsilon = coefficient_uncertainties(meter, state, flow, dp.value)
    for source, share in (
        (Source.DIFFERENTIAL_PRESSURE.value, by.differential_pressure * dp.u / dp.value),
        (Source.DISCHARGE_COEFFICIENT.value, by.coefficient * u_c),
        (Source.EXPANSIBILITY.value, by.coefficient * u_epsilon),
        (Source.PIPE_DIAMETER.value, by.pipe * meter.u_pipe_diameter),
        (Source.BORE_DIAMETER.value, by.bore * meter.u_bore_diameter),
    ):
        add_share(result, source, share, 0.0)

    response = Response(
        to_density=by.density,
        to_pressure=by.pressure / pressure.value,
        to_temperature=by.pipe * meter.pipe_expansion + by.bore * meter.plate_expansion,
    )
    add_gas_sources(result, gas, state, response, pressure.u, temperature.u)
