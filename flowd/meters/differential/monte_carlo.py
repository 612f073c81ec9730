"""Draws of a differential meter's flows, each through the equation of state and ISO 5167."""

import numpy as np

from flowd.gas import fluid
from flowd.gas.state import with_density
from flowd.gmdh import network
from flowd.jit import Floats, Struct, kernel
from flowd.meters import gas_errors
from flowd.meters.differential import joule_thomson
from flowd.meters.differential.element import Element, Geometry
from flowd.meters.differential.joule_thomson import Correction
from flowd.meters.differential.kernel import as_given, coefficient_uncertainties, expanded
from flowd.meters.single_phase import MASS, drawn, set_draw


@kernel
def draw(
    element: Element,
    meter: Struct,
    gas: Struct,
    inputs: Struct,
    result: Struct,
    rng: np.random.Generator,
    into: Floats,
) -> None:
    state, dp = (
        fluid.state_at(gas, inputs.pressure.value, inputs.temperature.value),
        inputs.differential_pressure.value,
    )
    flow = joule_thomson.flow_at(element, gas, state, as_given(meter), dp)
    u_c, u_epsilon = coefficient_uncertainties(element, meter, state, flow, dp)
    effects = gas_errors.effects(gas, state)
    for n in range(into.shape[1]):
        pressure, temperature, dp = (
            drawn(inputs.pressure, rng),
            drawn(inputs.temperature, rng),
            drawn(inputs.differential_pressure, rng),
        )
        given = Geometry(
            meter.pipe_diameter * (1 + meter.u_pipe_diameter * rng.standard_normal()),
            meter.throat * (1 + meter.u_throat * rng.standard_normal()),
            meter.variant,
        )
        geometry, state = (
            expanded(meter, given, temperature),
            fluid.state_at(gas, pressure, temperature),
        )
        flow = joule_thomson.flow_at(element, gas, state, geometry, dp)
        if result.method[MASS] == Correction.EXACT:
            state, flow = joule_thomson.exact(element, gas, state, flow, geometry, dp)
        elif result.method[MASS] == Correction.GMDH:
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
            element, seeming, fluid.viscosity_at(gas, state), geometry, dp
        ).mass_flow
        set_draw(into[:, n], gas, state.density, mass_flow, errors)
