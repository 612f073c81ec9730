"""A gas as the meters see it: one record with all that its composition decides."""

import math
from typing import NamedTuple

import numpy as np

from flowd.gas import detail, iso6976, ranges, viscosity
from flowd.gas.components import COMPONENTS, COUNT
from flowd.gas.detail import State
from flowd.jit import Floats, Record, kernel, layout, record

_NUDGE = 1e-6

# The gas with a trace more of one uncertain component, for that component's sensitivities.
_VARIANT = layout(
    mixture=detail.MIXTURE,
    nudges_per_u=np.float64,
    base_density_shift=np.float64,  # Relative, for one standard uncertainty.
    calorific_value_shift=np.float64,  # J/kg, for one standard uncertainty.
)

GAS = layout(
    mixture=detail.MIXTURE,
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
    variants=(_VARIANT, COUNT),
)


class BaseConditions(NamedTuple):
    """What standard volume and energy refer to, in Pa and K."""

    pressure: float
    temperature: float
    combustion_temperature: float


class CompositionEffect(NamedTuple):
    """What one standard uncertainty of one component does, at one state."""

    density: float  # Relative.
    base_density: float  # Relative.
    calorific_value: float  # J/kg


def describe_gas(
    x: Floats, base: BaseConditions, u_equation: float = 0.0, u_x: Floats | None = None
) -> Record:
    """The GAS record for mole fractions `x`, which have the standard uncertainties `u_x`."""
    combustion = iso6976.combustion_column(base.combustion_temperature)

    def at_base(fractions: Floats) -> tuple[Record, float, iso6976.Properties]:
        mixture = detail.mixture(fractions)
        density = detail.solve(mixture, base.pressure, base.temperature).density
        # Only values per mass are used, and the metering temperature does not touch those.
        return mixture, density, iso6976.properties(fractions, combustion, 0)

    mixture, base_density, calorific = at_base(x)
    if math.isnan(base_density):
        raise ValueError("this is not a gas at the base conditions; check the composition")
    normal = ranges.normal_properties(x)
    gas = record(
        GAS,
        mixture=mixture,
        viscosity=viscosity.mixture(x),
        base_density=base_density,
        calorific_value=calorific.gross_per_mass,
        u_calorific_value=calorific.u_gross_per_mass,
        u_equation=u_equation,
        pipeline_quality=not ranges.beyond_pipeline_quality(x),
        carbon_dioxide=x[COMPONENTS.index("carbon_dioxide")],
        hydrogen=x[COMPONENTS.index("hydrogen")],
        normal_relative_density=normal.relative_density,
        normal_calorific_value=normal.gross_per_volume,
    )
    for component, u in enumerate(() if u_x is None else u_x):
        if u > 0:
            nudged = x.copy()
            nudged[component] += _NUDGE
            mixture, density, changed = at_base(nudged / nudged.sum())
            nudges = u / _NUDGE
            gas.variants[gas.variant_count] = record(
                _VARIANT,
                mixture=mixture,
                nudges_per_u=nudges,
                base_density_shift=nudges * (density / base_density - 1),
                calorific_value_shift=nudges * (changed.gross_per_mass - calorific.gross_per_mass),
            )
            gas.variant_count += 1
    return gas


@kernel
def state_at(gas: Record, pressure: float, temperature: float) -> State:
    """The gas at an absolute pressure (Pa) and a temperature (K)."""
    return detail.solve(gas.mixture, pressure, temperature)


@kernel
def viscosity_at(gas: Record, state: State) -> float:
    """Dynamic viscosity in Pa s."""
    molar_density = state.density / gas.mixture.molar_mass
    return viscosity.viscosity(gas.viscosity, state.temperature, molar_density)


@kernel
def composition_effect(gas: Record, state: State, index: int) -> CompositionEffect:
    """The effect of one of the gas's `variant_count` uncertain components."""
    variant = gas.variants[index]
    density = detail.solve(variant.mixture, state.pressure, state.temperature).density
    return CompositionEffect(
        variant.nudges_per_u * (density / state.density - 1),
        variant.base_density_shift,
        variant.calorific_value_shift,
    )
