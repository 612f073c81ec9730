"""Draws of a linear meter's flows, each through the equation of state and its curve."""

import math

import numpy as np

from flowd.gas import fluid
from flowd.jit import Floats, Struct, kernel
from flowd.meters import gas_errors
from flowd.meters.linear import curve
from flowd.meters.linear.kernel import solve_k_factor
from flowd.meters.single_phase import MASS, drawn, set_draw


@kernel
def draw(
    element: object,
    meter: Struct,
    gas: Struct,
    inputs: Struct,
    result: Struct,
    rng: np.random.Generator,
    into: Floats,
) -> None:
    """After JCGM 101: each source of the budget is drawn from a normal distribution."""
    state = fluid.state_at(gas, inputs.pressure.value, inputs.temperature.value)
    effects, mass_flow = gas_errors.effects(gas, state), result.value[MASS]
    reynolds = 4 * mass_flow / (math.pi * fluid.viscosity_at(gas, state) * meter.pipe_diameter)
    u_fit, u_transfer = curve.uncertainties(meter.curve, reynolds, mass_flow, state.density)
    u_curve = math.sqrt(meter.u_calibration**2 + u_fit**2 + u_transfer**2)
    for n in range(into.shape[1]):
        state = fluid.state_at(gas, drawn(inputs.pressure, rng), drawn(inputs.temperature, rng))
        errors = gas_errors.draw(effects, rng)
        frequency = drawn(inputs.rate, rng) * meter.pulses_per_input
        flow_times_k = frequency * state.density * errors[0] / (1 + u_curve * rng.standard_normal())
        reynolds_per_flow = 4 / (math.pi * fluid.viscosity_at(gas, state) * meter.pipe_diameter)
        mass_flow = flow_times_k / solve_k_factor(meter, flow_times_k, reynolds_per_flow)
        set_draw(into[:, n], gas, state.density, mass_flow, errors)
