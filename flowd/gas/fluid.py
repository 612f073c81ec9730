"""A gas as the meters see it: one struct with all that its composition decides."""

from typing import NamedTuple

import numpy as np

from flowd.gas import equations, iso6976, phase, ranges, viscosity
from flowd.gas.components import COMPONENTS, COUNT
from flowd.gas.equations import Equation
from flowd.gas.state import GasState
from flowd.jit import Floats, Struct, kernel, layout

_CARBON_DIOXIDE, _HYDROGEN = COMPONENTS.index("carbon_dioxide"), COMPONENTS.index("hydrogen")

NUDGE = 1e-3
"""A variant is the gas with one of its figures raised by this part of a standard uncertainty."""

VARIANT = layout(
    mixture=equations.MIXTURE,
    base_density_shift=np.float64,  # Relative, for one standard uncertainty.
    calorific_value_shift=np.float64,  # J/kg, for one standard uncertainty.
)

GAS = layout(
    mixture=equations.MIXTURE,
    viscosity=viscosity.MIXTURE,
    base_density=np.float64,
    calorific_value=np.float64,  # Gross, in J/kg.
    u_calorific_value=np.float64,
    u_equation=np.float64,  # Relative.
    pipeline_quality=np.bool_,
    carbon_dioxide=np.float64,
    hydrogen=np.float64,
    normal_relative_density=np.float64,
    normal_calorific_value=np.float64,  # Gross, in J/m³.
    variant_count=np.int64,
    variants=(VARIANT, COUNT + 1),  # C6+ may have its own.
)


class CompositionEffect(NamedTuple):
    """What one standard uncertainty of one component does, at one state."""

    density: float  # Relative.
    base_density: float  # Relative.
    calorific_value: float  # J/kg


@kernel
def set_composition(gas: Struct, x: Floats, equation: int) -> None:
    """Fill in what a meter needs for its mass flow."""
    equations.prepare(gas.mixture, x, equation)
    viscosity.prepare(gas.viscosity, gas.mixture.fractions)
    properties = iso6976.properties(x, iso6976.NORMAL)
    gas.carbon_dioxide, gas.hydrogen = x[_CARBON_DIOXIDE], x[_HYDROGEN]
    gas.normal_relative_density = properties.relative_density
    gas.normal_calorific_value = properties.gross_per_volume


@kernel
def state_at(gas: Struct, pressure: float, temperature: float) -> GasState:
    """The gas at an absolute pressure (Pa) and a temperature (K)."""
    return equations.solve(gas.mixture, pressure, temperature)


@kernel
def viscosity_at(gas: Struct, state: GasState) -> float:
    """Dynamic viscosity in Pa s."""
    molar_density = state.density / gas.mixture.molar_mass
    return viscosity.viscosity(gas.viscosity, state.temperature, molar_density)


@kernel
def suits_its_equation(gas: Struct) -> bool:
    return bool(gas.pipeline_quality or gas.mixture.equation == Equation.GERG2008)


@kernel
def state_in_range(gas: Struct, state: GasState) -> bool:
    if gas.mixture.equation == Equation.GERG2008:
        return state.pressure <= 35e6 and ranges.within(state.temperature, 90.0, 450.0)
    return ranges.state_in_range(state.pressure, state.temperature)


@kernel
def equation_uncertainty(gas: Struct, state: GasState) -> float:
    """Relative, of line density. At high pressure SGERG-88 parts from DETAIL by up to 0.3 %."""
    doubled = gas.mixture.equation == Equation.SGERG88 and state.pressure > 10e6
    return float(gas.u_equation * (2 if doubled else 1))


@kernel
def may_condense(gas: Struct, state: GasState) -> bool:
    """The other equations' ranges keep clear of liquids. GERG-2008 takes any mixture."""
    return gas.mixture.equation == Equation.GERG2008 and phase.may_condense(
        gas.mixture.fractions, state.pressure, state.temperature
    )


@kernel
def composition_effect(gas: Struct, state: GasState, index: int) -> CompositionEffect:
    """The effect of one of the gas's `variant_count` uncertain figures."""
    variant = gas.variants[index]
    density = equations.solve(variant.mixture, state.pressure, state.temperature).density
    return CompositionEffect(
        (density / state.density - 1) / NUDGE,
        variant.base_density_shift,
        variant.calorific_value_shift,
    )
