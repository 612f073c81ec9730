"""A differential-pressure meter at one operating point. All is in SI."""

from typing import NamedTuple

from flowd.gas import GasState
from flowd.jit import Struct, inlined_kernel
from flowd.meters.differential.direction import Differential
from flowd.meters.differential.element import Geometry
from flowd.meters.differential.iso5167 import Flow


class Point(NamedTuple):
    dp: Differential
    method: int
    """The Joule-Thomson Correction that it had."""
    state: GasState
    """At the upstream tap."""
    geometry: Geometry
    flow: Flow
    measured: GasState
    """At the measured temperature, before any correction."""


@inlined_kernel
def setup_for(meter: Struct, dp: Differential) -> Struct:
    return meter.setups[1 if dp.is_reverse else 0]


@inlined_kernel
def as_given(meter: Struct) -> Geometry:
    return Geometry(meter.pipe_diameter, meter.throat, meter.variant)


@inlined_kernel
def expanded(meter: Struct, geometry: Geometry, temperature: float) -> Geometry:
    pipe = 1 + meter.pipe_expansion * (temperature - meter.pipe_reference_temperature)
    throat = 1 + meter.element_expansion * (temperature - meter.element_reference_temperature)
    return Geometry(geometry.pipe * pipe, geometry.throat * throat, geometry.variant)
