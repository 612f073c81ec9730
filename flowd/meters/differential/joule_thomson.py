"""The correction for a thermometer downstream of the element, where the expanded gas is colder.

Both methods start from the flow at the measured temperature, and give K = q_upstream/q_measured.
They follow Marić and Ivek, Flow Measurement and Instrumentation 21 (2010) 134-142. All is in SI.
"""

import math
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from flowd.gas import GasState, fluid, with_density
from flowd.gmdh import Model
from flowd.jit import Struct, inlined_kernel, kernel
from flowd.meters.differential import iso5167
from flowd.meters.differential.element import Element, Geometry
from flowd.meters.differential.iso5167 import Flow

OUTPUT = "jt_factor"


class Correction(IntEnum):
    NONE = 0
    GMDH = 1
    EXACT = 2


class ModelInputs(NamedTuple):
    """What a GMDH model may take, in SI. The first nine are those that the paper keeps."""

    carbon_dioxide: float
    hydrogen: float
    pressure: float
    temperature: float
    differential_pressure: float
    density: float
    relative_density: float
    calorific_value: float
    beta: float
    viscosity: float
    isentropic_exponent: float
    pipe_diameter: float
    bore_diameter: float


@lru_cache(maxsize=8)
def parse_network(text: str) -> Struct:
    """Raises ValueError, saying what is wrong with the file."""
    model = Model.from_text(text)
    if model.output.name != OUTPUT:
        raise ValueError(f'gives "{model.output.name}" and not "{OUTPUT}"')
    return model.as_record(ModelInputs._fields)


@inlined_kernel
def model_inputs(
    gas: Struct,
    measured: GasState,
    uncorrected: Flow,
    geometry: Geometry,
    differential_pressure: float,
) -> ModelInputs:
    return ModelInputs(
        gas.carbon_dioxide,
        gas.hydrogen,
        measured.pressure,
        measured.temperature,
        differential_pressure,
        measured.density,
        gas.normal_relative_density,
        gas.normal_calorific_value,
        geometry.throat / geometry.pipe,
        4 * uncorrected.mass_flow / (math.pi * uncorrected.reynolds * geometry.pipe),
        measured.isentropic_exponent,
        geometry.pipe,
        geometry.throat,
    )


@inlined_kernel
def viscosity_of(setup: Struct, gas: Struct, state: GasState) -> float:
    return float(setup.viscosity) if setup.viscosity else fluid.viscosity_at(gas, state)


@inlined_kernel
def kappa_of(setup: Struct, state: GasState) -> float:
    stated: float = setup.isentropic_exponent
    return stated if stated else state.isentropic_exponent


@inlined_kernel
def flow_at(
    element: Element, setup: Struct, gas: Struct, state: GasState, geometry: Geometry, dp: float
) -> Flow:
    """The flow, if the gas at the upstream tap is in this state."""
    viscosity, kappa = viscosity_of(setup, gas, state), kappa_of(setup, state)
    return iso5167.flow(
        element, setup, geometry, dp, state.pressure, state.density, viscosity, kappa
    )


@kernel
def exact(
    element: Element,
    setup: Struct,
    gas: Struct,
    measured: GasState,
    uncorrected: Flow,
    geometry: Geometry,
    dp: float,
) -> tuple[GasState, Flow]:
    """The state and the flow at the upstream temperature, T + μ_JT Δω, for any solved state."""
    share = setup.pressure_loss
    if not share:
        beta = element.beta(geometry)
        share = element.pressure_loss(geometry.variant, beta, uncorrected.discharge_coefficient)
    temperature = measured.temperature + measured.joule_thomson * (dp * share)
    upstream = fluid.state_at(gas, measured.pressure, temperature)
    return upstream, flow_at(element, setup, gas, upstream, geometry, dp)


@inlined_kernel
def by_factor(measured: GasState, uncorrected: Flow, factor: float) -> tuple[GasState, Flow]:
    """The state and the flow upstream that a model's K implies: q goes as √ρ, so ρ as K²."""
    warming = (factor**2 - 1) / measured.density_by_temperature
    upstream = with_density(measured, measured.temperature + warming, measured.density * factor**2)
    mass_flow, reynolds, c, epsilon, terms = uncorrected
    return upstream, Flow(mass_flow * factor, reynolds * factor, c, epsilon, terms)
