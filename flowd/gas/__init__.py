"""Properties of natural gas: density, calorific value and viscosity."""

from flowd.gas import (
    describe,
    dew_line,
    equation_error,
    equations,
    fluid,
    gpa2172,
    gross,
    heat,
    iso6976,
    ranges,
    sgerg,
)
from flowd.gas.components import (
    AGA8_COUNT,
    COMPONENTS,
    COUNT,
    GROUPS,
    as_vector,
    component_named,
    split_in_name,
)
from flowd.gas.describe import Description
from flowd.gas.equations import Equation
from flowd.gas.fluid import GAS
from flowd.gas.gpa2172 import SIXTY_F, WaterBasis
from flowd.gas.heat import Exchange, Piping, Temperatures
from flowd.gas.iso6976 import air_density
from flowd.gas.ranges import within
from flowd.gas.state import BaseConditions, GasState, unsolved, with_density

__all__ = [
    "AGA8_COUNT",
    "COMPONENTS",
    "COUNT",
    "GAS",
    "GROUPS",
    "SIXTY_F",
    "BaseConditions",
    "Description",
    "Equation",
    "Exchange",
    "GasState",
    "Piping",
    "Temperatures",
    "WaterBasis",
    "air_density",
    "as_vector",
    "component_named",
    "describe",
    "dew_line",
    "equation_error",
    "equations",
    "fluid",
    "gpa2172",
    "gross",
    "heat",
    "iso6976",
    "ranges",
    "sgerg",
    "split_in_name",
    "unsolved",
    "with_density",
    "within",
]
