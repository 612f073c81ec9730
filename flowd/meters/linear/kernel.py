"""A linear meter's cycle: from pressure, temperature and pulse rate to flowrates and budgets."""

import math
from enum import IntEnum

import numpy as np

from flowd.gas import fluid
from flowd.jit import Struct, StructArray, kernel, layout
from flowd.meters.flags import Flag, Severity
from flowd.meters.linear import curve
from flowd.meters.result import RANDOM_SOURCE, check_gas
from flowd.meters.single_phase import Response, add_amount, add_gas_sources, add_share, set_flows
from flowd.uncertainty import gum

LINEAR = layout(
    pipe_diameter=np.float64,
    pulses_per_input=np.float64,  # 1 for a frequency; the nominal factor for an indicated flow.
    nominal_k_factor=np.float64,
    curve=curve.CURVE,
    u_calibration=np.float64,  # Relative.
)


class LinearSource(IntEnum):
    ROTOR_SIGNAL = 5
    CALIBRATION = 6
    CURVE_FIT = 7
    COUNTING = RANDOM_SOURCE


FLAGS = dict.fromkeys(
    (Flag.OUTSIDE_CALIBRATION, Flag.CURVE_UNDETERMINED, Flag.REVERSE_FLOW), Severity.UNCERTAIN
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
    """Q = f/K(Re, ρQ), from the pulse rate f in Hz and the curve's K in 1/m³. Mass flow is ρQ."""
    pressure, temperature, rotor = inputs.pressure, inputs.temperature, inputs.rate
    if math.isnan(pressure.value + temperature.value + rotor.value):
        result.flags |= Flag.NO_INPUT
        return
    state = fluid.state_at(gas, pressure.value, temperature.value)
    if not check_gas(result, gas, state):
        return
    frequency = rotor.value * meter.pulses_per_input
    velocity = frequency / meter.nominal_k_factor / (math.pi / 4 * meter.pipe_diameter**2)
    if abs(velocity) > math.sqrt(state.isentropic_exponent * state.pressure / state.density):
        result.flags |= Flag.IMPOSSIBLE_INPUT  # Faster than sound.
        return
    if frequency < 0:
        result.flags |= Flag.REVERSE_FLOW
    frequency = frequency if frequency > 0 else 0.0

    viscosity = fluid.viscosity_at(gas, state)
    reynolds_per_flow = 4 / (math.pi * viscosity * meter.pipe_diameter)
    k = solve_k_factor(meter, frequency * state.density, reynolds_per_flow)
    if not k > 0:
        result.flags |= Flag.NO_SOLUTION
        return
    mass_flow = frequency * state.density / k
    reynolds = mass_flow * reynolds_per_flow
    if mass_flow > 0:
        result.flags |= _calibration_flags(meter, reynolds, mass_flow, state.density)
    set_flows(result, gas, state.density, mass_flow)

    # K depends on the flow, so a change in the flow feeds back on itself.
    more = 1 + 1e-4
    k_by_flow = (curve.k_factor(meter.curve, reynolds * more, mass_flow * more) / k - 1) / 1e-4
    gain = 1 / (1 + k_by_flow)
    by_rotor = gain * meter.pulses_per_input * state.density / k
    for source, u in (
        (LinearSource.ROTOR_SIGNAL.value, rotor.u),
        (LinearSource.COUNTING.value, rotor.u_counting),
    ):
        add_amount(result, source, gas, state.density, by_rotor * u)
    u_fit, u_transfer = curve.uncertainties(meter.curve, reynolds, mass_flow, state.density)
    u_calibration = math.hypot(meter.u_calibration, u_transfer)
    add_share(result, LinearSource.CALIBRATION.value, -gain * u_calibration, 0.0)
    add_share(result, LinearSource.CURVE_FIT.value, -gain * u_fit, 0.0)
    add_gas_sources(result, gas, state, Response(gain, 0.0, 0.0), pressure.u, temperature.u)
    if mass_flow > 0 and meter.curve.degrees_of_freedom:
        _set_coverage_factors(result, gain * meter.curve.scatter, meter.curve.degrees_of_freedom)

    detail.density, detail.z, detail.viscosity = state.density, state.z, viscosity
    detail.reynolds, detail.k_factor = reynolds, k


@kernel
def solve_k_factor(meter: Struct, flow_times_k: float, reynolds_per_flow: float) -> float:
    """The K at which mass flow q = fρ/K and the curve agree, or NaN."""
    k: float = meter.nominal_k_factor
    for _ in range(50):
        mass_flow = flow_times_k / k
        previous, k = k, curve.k_factor(meter.curve, mass_flow * reynolds_per_flow, mass_flow)
        # Each pass gains two digits or more. The curve's terms cancel, and their rounding could
        # defeat a tighter test.
        if abs(k - previous) < 1e-6 * k:
            return k
    return math.nan


@kernel
def _set_coverage_factors(result: Struct, scatter: float, degrees_of_freedom: float) -> None:
    """Above 2 where a scatter from few points rules the budget: ν_eff = ν (u/s)⁴ (GUM G.4.1)."""
    for output in range(len(result.value)):
        ratio = gum.combine(result.budget[output]) / (scatter * result.value[output])
        if ratio < 3:
            result.k[output] = max(gum.coverage_factor(degrees_of_freedom * ratio**4), 2.0)


@kernel
def _calibration_flags(meter: Struct, reynolds: float, mass_flow: float, density: float) -> int:
    if not curve.covers(meter.curve, reynolds, mass_flow):
        return Flag.OUTSIDE_CALIBRATION.value
    # Points at one pressure hardly tell NIM-2015's last term from the others. At another
    # pressure, such a curve can be off by far more than the budget allows for.
    u_curve = meter.curve.scatter * curve.spread(meter.curve, reynolds, mass_flow)
    if u_curve > math.hypot(meter.u_calibration, meter.curve.scatter):
        return Flag.CURVE_UNDETERMINED.value
    if not curve.covers_line(meter.curve, mass_flow / density, density):
        return Flag.OUTSIDE_CALIBRATION.value
    return 0
