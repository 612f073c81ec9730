"""Draws of an orifice meter's flows, each through the equation of state and ISO 5167-2."""

import numpy as np

from flowd.gas import fluid
from flowd.gas.state import with_density
from flowd.gmdh import network
from flowd.jit import Floats, Record, Records, kernel
from flowd.meters import gas_errors
from flowd.meters.orifice import joule_thomson
from flowd.meters.orifice.iso5167 import Plate
from flowd.meters.orifice.joule_thomson import Correction
from flowd.meters.orifice.kernel import as_given, coefficient_uncertainties, expanded
from flowd.meters.single_phase import drawn, set_draw


@kernel
def draw(
    meter: Record,
    gas: Record,
    inputs: Records,
    result: Record,
    rng: np.random.Generator,
    into: Floats,
) -> None:
    state, dp = fluid.state_at(gas, inputs[0].value, inputs[1].value), inputs[2].value
    flow = joule_thomson.flow_at(gas, state, as_given(meter), dp)
    u_c, u_epsilon = coefficient_uncertainties(meter, state, flow, dp)
    effects = gas_errors.effects(gas, state)
    for n in range(into.shape[1]):
        pressure, temperature, dp = (
            drawn(inputs[0], rng),
            drawn(inputs[1], rng),
            drawn(inputs[2], rng),
        )
        given = Plate(
            meter.pipe_diameter * (1 + meter.u_pipe_diameter * rng.standard_normal()),
            meter.bore_diameter * (1 + meter.u_bore_diameter * rng.standard_normal()),
            meter.taps,
        )
        plate, state = (
            expanded(meter, given, temperature),
            fluid.state_at(gas, pressure, temperature),
        )
        flow = joule_thomson.flow_at(gas, state, plate, dp)
        if result.method[0] == Correction.EXACT:
            state, flow = joule_thomson.exact(gas, state, flow, plate, dp)
        elif result.method[0] == Correction.GMDH:
            point = joule_thomson.model_inputs(gas, state, flow, given, dp)
            factor = network.evaluate(meter.model, point)
            factor += meter.model.rms_error * rng.standard_normal()
            state, flow = joule_thomson.by_factor(state, flow, factor)

        # C, ε and √ρ multiply each other, so the errors of all three can enter through the density.
        errors = gas_errors.draw(effects, rng)
        coefficients = (1 + u_c * rng.standard_normal()) * (1 + u_epsilon * rng.standard_normal())
        seeming = with_density(
            state, state.temperature, state.density * errors[0] * coefficients**2
        )
        mass_flow = joule_thomson.flow_in(
            seeming, fluid.viscosity_at(gas, state), plate, dp
        ).mass_flow
        set_draw(into[:, n], gas, state.density, mass_flow, errors)
