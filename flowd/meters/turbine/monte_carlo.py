"""Draws of a turbine meter's flows, each through the equation of state and its curve."""

import math

import numpy as np

from flowd.gas import fluid
from flowd.jit import Floats, Record, Records, kernel
from flowd.meters import gas_errors
from flowd.meters.single_phase import drawn, set_draw
from flowd.meters.turbine.kernel import solve_k_factor


@kernel
def draw(
    meter: Record,
    gas: Record,
    inputs: Records,
    result: Record,
    rng: np.random.Generator,
    into: Floats,
) -> None:
    effects = gas_errors.effects(gas, fluid.state_at(gas, inputs[0].value, inputs[1].value))
    u_curve = math.hypot(meter.u_calibration, meter.curve.scatter)
    for n in range(into.shape[1]):
        state = fluid.state_at(gas, drawn(inputs[0], rng), drawn(inputs[1], rng))
        errors = gas_errors.draw(effects, rng)
        frequency = drawn(inputs[2], rng) * meter.pulses_per_input
        flow_times_k = frequency * state.density * errors[0] / (1 + u_curve * rng.standard_normal())
        reynolds_per_flow = 4 / (math.pi * fluid.viscosity_at(gas, state) * meter.pipe_diameter)
        mass_flow = flow_times_k / solve_k_factor(meter, flow_times_k, reynolds_per_flow)
        set_draw(into[:, n], gas, state.density, mass_flow, errors)
