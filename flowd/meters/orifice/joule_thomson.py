"""The correction for a thermometer downstream of the plate, where the expanded gas is colder.

Both methods start from the flow at the measured temperature, and give K = q_upstream/q_measured.
"""

import math
from enum import IntEnum
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from flowd.gas import fluid
from flowd.gas.state import State, with_density
from flowd.gmdh.model import Model
from flowd.jit import Record, kernel
from flowd.meters.orifice import iso5167
from flowd.meters.orifice.iso5167 import Flow, Plate

SHIPPED_MODEL = Path(__file__).with_name("jt_model.json")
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
def parse_network(text: str) -> Record:
    """Raises ValueError, saying what is wrong with the file."""
    model = Model.from_text(text)
    if model.output.name != OUTPUT:
        raise ValueError(f'gives "{model.output.name}" and not "{OUTPUT}"')
    return model.as_record(ModelInputs._fields)


@kernel
def model_inputs(
    gas: Record, measured: State, uncorrected: Flow, plate: Plate, differential_pressure: float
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
        plate.bore / plate.pipe,
        4 * uncorrected.mass_flow / (math.pi * uncorrected.reynolds * plate.pipe),
        measured.isentropic_exponent,
        plate.pipe,
        plate.bore,
    )


@kernel
def flow_at(gas: Record, state: State, plate: Plate, differential_pressure: float) -> Flow:
    """The flow, if the gas at the upstream tap is in this state."""
    return flow_in(state, fluid.viscosity_at(gas, state), plate, differential_pressure)


@kernel
def flow_in(state: State, viscosity: float, plate: Plate, dp: float) -> Flow:
    return iso5167.flow(
        plate, dp, state.pressure, state.density, viscosity, state.isentropic_exponent
    )


@kernel
def exact(
    gas: Record, measured: State, uncorrected: Flow, plate: Plate, differential_pressure: float
) -> tuple[State, Flow]:
    """The state and the flow at the upstream temperature, T + μ_JT Δω."""
    loss = iso5167.pressure_loss(plate, uncorrected.discharge_coefficient, differential_pressure)
    temperature = measured.temperature + measured.joule_thomson * loss
    upstream = fluid.state_at(gas, measured.pressure, temperature)
    return upstream, flow_at(gas, upstream, plate, differential_pressure)


@kernel
def by_factor(measured: State, uncorrected: Flow, factor: float) -> tuple[State, Flow]:
    """The state and the flow upstream that a model's K implies: q goes as √ρ, so ρ as K²."""
    warming = (factor**2 - 1) / measured.density_by_temperature
    upstream = with_density(measured, measured.temperature + warming, measured.density * factor**2)
    mass_flow, reynolds, c, epsilon = uncorrected
    return upstream, Flow(mass_flow * factor, reynolds * factor, c, epsilon)
