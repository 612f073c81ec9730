"""Gross calorific value and relative density from composition, after ISO 6976:2016."""

import math
from typing import NamedTuple

import numpy as np

from flowd.gas.components import COMPONENTS, by_component, load_table
from flowd.jit import Floats, kernel

_TABLE = load_table("iso6976")
_R: float = _TABLE["R_J_molK"]
_PRESSURE: float = _TABLE["p0_kPa"] * 1000
_AIR_MOLAR_MASS: float = _TABLE["air"]["molar_mass_kg_kmol"] / 1000
_AIR_Z = np.array(_TABLE["air"]["Z"])
_MOLAR_MASS = by_component(_TABLE, "molar_mass_kg_kmol") / 1000
_GROSS = by_component(_TABLE, "gross_cv_kJ_mol") * 1000
_U_GROSS = by_component(_TABLE, "u_gross_cv_kJ_mol") * 1000
_SUMMATION_FACTOR = by_component(_TABLE, "summation_factor")
_U_ATOMIC_WEIGHT = np.array(list(_TABLE["u_atomic_weight"].values())) / 1000
_ATOMS = np.array(
    [
        [_TABLE["components"][name]["atoms"].get(element, 0) for name in COMPONENTS]
        for element in _TABLE["u_atomic_weight"]
    ],
    dtype=np.float64,
)
_COMBUSTION_TEMPERATURES = np.array(_TABLE["combustion_temperatures_C"]) + 273.15
_METERING_TEMPERATURES = np.array(_TABLE["metering_temperatures_K"])


class Properties(NamedTuple):
    """In SI. Volumes are of the real gas at the metering temperature and 101.325 kPa."""

    molar_mass: float
    z: float
    relative_density: float
    gross_per_volume: float
    gross_per_mass: float
    u_gross_per_mass: float  # From the standard's tables; the composition is taken as exact.


def combustion_column(temperature: float) -> int:
    """Where the standard's tables hold this combustion temperature (K)."""
    return _column(_COMBUSTION_TEMPERATURES, temperature)


def metering_column(temperature: float) -> int:
    """Where the standard's tables hold this metering temperature (K)."""
    return _column(_METERING_TEMPERATURES, temperature)


def _column(tabulated: Floats, temperature: float) -> int:
    column = int(np.abs(tabulated - temperature).argmin())
    if abs(tabulated[column] - temperature) > 0.015:  # 15.55 °C and 15.56 °C both mean 60 °F.
        listed = ", ".join(f"{kelvin - 273.15:.4g}" for kelvin in tabulated)
        raise ValueError(f"ISO 6976 has no data at this temperature; use one of {listed} degC")
    return column


@kernel
def properties(x: Floats, combustion: int, metering: int) -> Properties:
    """The properties of a gas with mole fractions `x`, at two columns of the standard's tables."""
    molar_mass = gross = summation = gross_variance = 0.0
    for i in range(len(x)):
        molar_mass += x[i] * _MOLAR_MASS[i]
        gross += x[i] * _GROSS[i, combustion]
        summation += x[i] * _SUMMATION_FACTOR[i, metering]
        gross_variance += (x[i] * _U_GROSS[i]) ** 2

    # Components share atomic weights, so their molar masses err together.
    mass_variance = 0.0
    for element in range(len(_U_ATOMIC_WEIGHT)):
        atoms = 0.0
        for i in range(len(x)):
            atoms += x[i] * _ATOMS[element, i]
        mass_variance += (atoms * _U_ATOMIC_WEIGHT[element]) ** 2

    z = 1 - summation**2
    per_mass = gross / molar_mass
    return Properties(
        molar_mass=molar_mass,
        z=z,
        relative_density=molar_mass / _AIR_MOLAR_MASS * _AIR_Z[metering] / z,
        gross_per_volume=gross * _PRESSURE / (z * _R * _METERING_TEMPERATURES[metering]),
        gross_per_mass=per_mass,
        u_gross_per_mass=math.sqrt(gross_variance + per_mass**2 * mass_variance) / molar_mass,
    )
