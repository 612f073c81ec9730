"""Dynamic viscosity after Lohrenz, Bray and Clark (1964)."""

import numpy as np

from flowd.gas.components import COUNT, by_component, load_table
from flowd.jit import Floats, Record, kernel, layout, record

_TABLE = load_table("viscosity")
_MOLAR_MASS = by_component(_TABLE, "molar_mass_g_mol")
_CRITICAL_TEMPERATURE = by_component(_TABLE, "Tc_K")
_CRITICAL_PRESSURE = by_component(_TABLE, "pc_MPa")
_CRITICAL_VOLUME = by_component(_TABLE, "Vc_dm3_mol") / 1000

MIXTURE = layout(
    dilute_weights=(np.float64, COUNT),  # Pa s
    dense_scale=np.float64,  # Pa s
    critical_volume=np.float64,  # m³/mol
)


def _scale(molar_mass: Floats, temperature: Floats, pressure: Floats) -> Floats:
    """The corresponding-states unit of viscosity in Pa s, from g/mol and critical K and MPa."""
    return 1e-7 * molar_mass**0.5 * temperature ** (-1 / 6) * (pressure / 0.101325) ** (2 / 3)


def mixture(x: Floats) -> Record:
    """All that depends on the mole fractions `x` alone."""
    shares = x * np.sqrt(_MOLAR_MASS)
    scales = _scale(_MOLAR_MASS, _CRITICAL_TEMPERATURE, _CRITICAL_PRESSURE)
    return record(
        MIXTURE,
        dilute_weights=shares / shares.sum() * scales,
        dense_scale=_scale(x @ _MOLAR_MASS, x @ _CRITICAL_TEMPERATURE, x @ _CRITICAL_PRESSURE),
        critical_volume=x @ _CRITICAL_VOLUME,
    )


@kernel
def viscosity(mix: Record, temperature: float, molar_density: float) -> float:
    """Viscosity in Pa s, at a temperature in K and a density in mol/m³."""
    dilute = 0.0
    for component, weight in enumerate(mix.dilute_weights):
        if weight > 0:
            reduced = temperature / _CRITICAL_TEMPERATURE[component]
            if reduced <= 1.5:
                dilute += weight * 3.4 * reduced**0.94
            else:
                dilute += weight * 1.778 * (4.58 * reduced - 1.67) ** 0.625
    rho = molar_density * mix.critical_volume
    dense = 1.023 + rho * (0.23364 + rho * (0.58533 + rho * (-0.40758 + rho * 0.093324)))
    return float(dilute + mix.dense_scale * (dense**4 - 1))
