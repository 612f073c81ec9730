"""A differential-pressure meter's cycle: from p, T and Δp to flowrates and their budgets."""

import math
from enum import IntEnum

import numpy as np

from flowd.gas import fluid
from flowd.gas.ranges import within
from flowd.gas.state import GasState
from flowd.gmdh import network
from flowd.jit import Struct, StructArray, kernel, layout
from flowd.meters.differential import iso5167, joule_thomson
from flowd.meters.differential.element import Element, Geometry
from flowd.meters.differential.iso5167 import Flow
from flowd.meters.differential.joule_thomson import Correction
from flowd.meters.flags import Flag
from flowd.meters.result import check_gas
from flowd.meters.single_phase import Response, add_gas_sources, add_share, set_flows

_DIAMETERS_GIVEN_AT = 293.15
CYCLES_PER_CHECK = 60
"""How often the model is compared with the exact procedure."""

DIFFERENTIAL = layout(
    pipe_diameter=np.float64,
    throat=np.float64,
    pipe_expansion=np.float64,
    element_expansion=np.float64,
    variant=np.int64,
    low_flow_cutoff=np.float64,
    correction=np.int64,
    model=network.NETWORK,
    model_tolerance=np.float64,
    # Relative standard uncertainties. The last two are NaN where the element is to decide.
    u_pipe_diameter=np.float64,
    u_throat=np.float64,
    u_discharge_coefficient=np.float64,
    u_expansibility=np.float64,
)


class DifferentialSource(IntEnum):
    DIFFERENTIAL_PRESSURE = 5
    DISCHARGE_COEFFICIENT = 6
    EXPANSIBILITY = 7
    PIPE_DIAMETER = 8
    THROAT = 9
    JT_MODEL = 10


@kernel
def measure(
    element: Element,
    meter: Struct,
    gas: Struct,
    memory: Struct,
    inputs: Struct,
    members: StructArray,
    result: Struct,
    detail: Struct,
) -> None:
    pressure, temperature = inputs.pressure.value, inputs.temperature.value
    dp = inputs.differential_pressure.value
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

    geometry = expanded(meter, as_given(meter), temperature)
    uncorrected = joule_thomson.flow_at(element, gas, measured, geometry, dp)
    method, state, flow = _corrected(
        element, meter, gas, memory, result, measured, uncorrected, geometry, dp
    )
    if not (state.solved and flow.mass_flow > 0):
        result.flags |= Flag.NO_SOLUTION
        return
    _check_limits_of_use(element, result, as_given(meter), flow.reynolds, dp / pressure)

    result.method[:] = method
    set_flows(result, gas, state.density, flow.mass_flow)
    _enter_budget(element, result, meter, gas, inputs, state, geometry, flow)
    if method == Correction.GMDH:
        add_share(
            result,
            DifferentialSource.JT_MODEL.value,
            meter.model.rms_error,
            2 * meter.model.rms_error,
        )

    detail.density, detail.z, detail.reynolds = state.density, state.z, flow.reynolds
    detail.viscosity = 4 * flow.mass_flow / (math.pi * flow.reynolds * geometry.pipe)
    detail.isentropic_exponent = state.isentropic_exponent
    detail.joule_thomson_coefficient = measured.joule_thomson
    detail.beta = element.beta(geometry)
    detail.discharge_coefficient = flow.discharge_coefficient
    detail.expansibility = flow.expansibility
    detail.jt_method, detail.jt_factor = method, flow.mass_flow / uncorrected.mass_flow
    detail.temperature_drop = state.temperature - temperature


@kernel
def as_given(meter: Struct) -> Geometry:
    """At 20 °C. Limits are judged on this, so that weather cannot carry β across one."""
    return Geometry(meter.pipe_diameter, meter.throat, meter.variant)


@kernel
def expanded(meter: Struct, geometry: Geometry, temperature: float) -> Geometry:
    warming = temperature - _DIAMETERS_GIVEN_AT
    return Geometry(
        geometry.pipe * (1 + meter.pipe_expansion * warming),
        geometry.throat * (1 + meter.element_expansion * warming),
        geometry.variant,
    )


@kernel
def coefficient_uncertainties(
    element: Element, meter: Struct, state: GasState, flow: Flow, dp: float
) -> tuple[float, float]:
    """Of C and of ε, relative."""
    u_c, u_epsilon = element.uncertainties(
        as_given(meter), flow.reynolds, dp / state.pressure, state.isentropic_exponent
    )
    return (
        u_c if math.isnan(meter.u_discharge_coefficient) else meter.u_discharge_coefficient,
        u_epsilon if math.isnan(meter.u_expansibility) else meter.u_expansibility,
    )


@kernel
def _corrected(
    element: Element,
    meter: Struct,
    gas: Struct,
    memory: Struct,
    result: Struct,
    measured: GasState,
    uncorrected: Flow,
    geometry: Geometry,
    dp: float,
) -> tuple[int, GasState, Flow]:
    """The Correction that applies, and the state and flow at the upstream tap."""
    if meter.correction == Correction.NONE:
        return Correction.NONE.value, measured, uncorrected
    factor = math.nan
    if meter.correction == Correction.GMDH:
        factor = _by_model(meter, gas, measured, uncorrected, dp)
        result.flags |= Flag.JT_MODEL_OUT_OF_DOMAIN.value if math.isnan(factor) else 0

    if math.isnan(factor) or memory.cycles_to_check <= 0:
        state, flow = joule_thomson.exact(element, gas, measured, uncorrected, geometry, dp)
        if math.isnan(factor):
            return Correction.EXACT.value, state, flow
        if not abs(flow.mass_flow / uncorrected.mass_flow - factor) <= meter.model_tolerance:
            result.flags |= Flag.JT_MODEL_DISAGREES  # The check stays due until they agree again.
            return Correction.EXACT.value, state, flow
        memory.cycles_to_check = CYCLES_PER_CHECK
    memory.cycles_to_check -= 1
    state, flow = joule_thomson.by_factor(measured, uncorrected, factor)
    return Correction.GMDH.value, state, flow


@kernel
def _by_model(
    meter: Struct, gas: Struct, measured: GasState, uncorrected: Flow, dp: float
) -> float:
    """K, or NaN outside the model's domain."""
    inputs = joule_thomson.model_inputs(gas, measured, uncorrected, as_given(meter), dp)
    usable = gas.pipeline_quality and within(dp / measured.pressure, 0.0, 0.25)
    if usable and network.covers(meter.model, inputs):
        factor = network.evaluate(meter.model, inputs)
        return factor if 0.98 < factor < 1.02 else math.nan  # No gas in the domain needs so much.
    return math.nan


@kernel
def _check_limits_of_use(
    element: Element, result: Struct, geometry: Geometry, reynolds: float, drop_ratio: float
) -> None:
    if not element.geometry_in_range(geometry):
        result.flags |= Flag.GEOMETRY_OUT_OF_RANGE
    if not element.reynolds_in_range(geometry, reynolds):
        result.flags |= Flag.REYNOLDS_OUT_OF_RANGE
    if not within(drop_ratio, 0.0, 0.25):
        result.flags |= Flag.PRESSURE_RATIO_OUT_OF_RANGE


@kernel
def _enter_budget(
    element: Element,
    result: Struct,
    meter: Struct,
    gas: Struct,
    inputs: Struct,
    state: GasState,
    geometry: Geometry,
    flow: Flow,
) -> None:
    pressure, temperature, dp = inputs.pressure, inputs.temperature, inputs.differential_pressure
    drop_ratio = dp.value / pressure.value
    by = iso5167.sensitivities(element, geometry, flow, drop_ratio, state.isentropic_exponent)

    u_c, u_epsilon = coefficient_uncertainties(element, meter, state, flow, dp.value)
    for source, share in (
        (
            DifferentialSource.DIFFERENTIAL_PRESSURE.value,
            by.differential_pressure * dp.u / dp.value,
        ),
        (DifferentialSource.DISCHARGE_COEFFICIENT.value, by.coefficient * u_c),
        (DifferentialSource.EXPANSIBILITY.value, by.coefficient * u_epsilon),
        (DifferentialSource.PIPE_DIAMETER.value, by.pipe * meter.u_pipe_diameter),
        (DifferentialSource.THROAT.value, by.throat * meter.u_throat),
    ):
        add_share(result, source, share, 0.0)

    response = Response(
        to_density=by.density,
        to_pressure=by.pressure / pressure.value,
        to_temperature=by.pipe * meter.pipe_expansion + by.throat * meter.element_expansion,
    )
    add_gas_sources(result, gas, state, response, pressure.u, temperature.u)
