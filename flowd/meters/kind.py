"""What a kind of meter tells the rest of flowd about itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from types import MappingProxyType
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, ValidationInfo

from flowd import units
from flowd.files import Files
from flowd.jit import Floats, Record, Records, layout
from flowd.meters.result import Bank
from flowd.schema import Section
from flowd.units import Dimension, Unit

HOUR = 3600.0
Tag = Annotated[str, Field(examples=["the tag of a signal"])]


class MeterSettings(Section):
    """The keys that every [meters.NAME] has."""

    kind: str
    description: str = ""
    gas: str = Field(examples=["the name of a gas"])
    pressure: Tag
    temperature: Tag

    @property
    def wants_monte_carlo(self) -> bool:
        return False

    @property
    def members(self) -> list[str]:
        """The meters from whose results this one's follow."""
        return []


def narrower_than_pipe(diameter: float, info: ValidationInfo) -> float:
    """Validates the diameter of a bore or a throat."""
    if diameter >= info.data.get("pipe_diameter", np.inf):
        raise ValueError("must be smaller than pipe_diameter; check both, and their units")
    return diameter


class Role(NamedTuple):
    """A key of the settings that names a signal."""

    key: str
    dimension: Dimension | None
    needs_uncertainty: bool = True
    static_pressure: bool = False
    counter: bool = False


def line_roles(*, needs_uncertainty: bool) -> tuple[Role, Role]:
    """Pressure and temperature, the first two inputs of every kernel."""
    return (
        Role("pressure", units.PRESSURE, needs_uncertainty, static_pressure=True),
        Role("temperature", units.TEMPERATURE, needs_uncertainty),
    )


class Output(NamedTuple):
    """A flowrate and its total, with the units that they have unless the station says."""

    name: str
    total_name: str
    total_unit: str

    @property
    def unit(self) -> str:
        return f"{self.total_unit}/h"


class Detail(NamedTuple):
    """An intermediate value. The kernel writes it in SI, or as a member of `choices`."""

    name: str
    unit: str = ""
    per_si: float = 1.0
    choices: type[IntEnum] | None = None
    published: bool = True


class Surroundings(NamedTuple):
    """What a meter may need to know of its station."""

    gas: Record
    files: Files
    atmospheric_pressure: float | None
    signal_units: Mapping[str, Unit]
    averaged_tags: frozenset[str]
    """The signals that flowd itself averages from raw samples."""
    meters: Mapping[str, MeterSettings]


class Design(NamedTuple):
    """All that a meter's settings and calibration decide, worked out once."""

    parameters: Record
    summary: str
    warnings: tuple[str, ...] = ()
    max_pulse_rate: float = 0.0
    """The default max_rate of its counter."""
    points: Mapping[str, Floats] = MappingProxyType({})
    """The columns of its calibration, in SI."""


@dataclass(frozen=True)
class MeterKind:
    name: str
    settings: type[MeterSettings]
    roles: tuple[Role, ...]
    """Those that a meter fills are its kernel's inputs, in this order."""
    outputs: tuple[Output, ...]
    sources: Mapping[int, str]
    """The names of the budget's columns."""
    details: tuple[Detail, ...]
    design: Callable[[Any, Surroundings], Design]
    """Raises ValueError for a mistake in the settings, and InputError for one in a file."""
    measure: Callable[[Bank, Records, Records, Records], None]
    """The kernel: the meters, inputs[row, meter, role], and then
    results[row, meter], which start at zero, and details[row, meter], which start at NaN.
    Each kind writes its own loop, since numba cannot cache a kernel that takes another."""
    draw: Callable[[Record, Record, Records, Record, np.random.Generator, Floats], None] | None
    """Monte Carlo: one meter's parameters, gas, inputs and result, and draws[output, n] to fill."""

    @cached_property
    def standard_output(self) -> int:
        """Which of the outputs is the gas's flow at base conditions."""
        return [output.name.endswith("standard_flow") for output in self.outputs].index(True)

    @cached_property
    def details_layout(self) -> np.dtype[np.void]:
        return layout(**{detail.name: np.float64 for detail in self.details})


def source_names(*groups: type[IntEnum]) -> dict[int, str]:
    return {source.value: source.name.lower() for group in groups for source in group}
