"""A gas in words and figures, as `check` and `explain` show it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from flowd.gas import BaseConditions, Description, fluid, gpa2172, gross, iso6976
from flowd.inputs import PSI
from flowd.model import format_time
from flowd.station.gases.figures import ByGrossFigures
from flowd.station.gases.model import Gas

FIGURES = "density", "calorific_value", "net_calorific_value", "wobbe_index", "relative_density"


def is_us(base: BaseConditions) -> bool:
    return abs(base.temperature - gpa2172.SIXTY_F) < 0.02


def base_in_words(base: BaseConditions) -> str:
    """In the units that such a base is stated in.

    >>> base_in_words(BaseConditions(101325.0, 273.15, 298.15))
    '101.325 kPa, 0 degC, combustion at 25 degC'
    """
    pressure = f"{base.pressure / PSI:.5g} psia" if is_us(base) else f"{base.pressure / 1e3:g} kPa"
    volume, combustion = (
        f"{round(t * 1.8 - 459.67, 1):g} degF" if is_us(base) else f"{round(t - 273.15, 2):g} degC"
        for t in base[1:]
    )
    return f"{pressure}, {volume}" + (f", combustion at {combustion}" * (combustion != volume))


def methods_in_words(gas: Gas) -> str:
    settings = gas.settings
    words = settings.equation + (
        f" method {settings.method}" if isinstance(settings, ByGrossFigures) else ""
    )
    return f"{words} and gpa2172, {water.name}" if (water := settings.water_basis) else words


def figures(gas: Gas) -> dict[str, float | None]:
    """The FIGURES at its base, in kg/m³ and MJ/m³. It bills by the first two.

    ISO 6976 has the others for four base temperatures only.
    """
    struct, x, base = gas.struct, gas.as_stated.composition, gas.base
    density = float(struct.base_density)
    heat = density * float(struct.calorific_value)
    net = wobbe = relative_density = None
    with suppress(ValueError):
        conditions = iso6976.ReferenceConditions(
            iso6976.combustion_column(base.combustion_temperature),
            iso6976.metering_column(base.temperature),
            base.pressure,
        )
        found = iso6976.properties(x, conditions)
        net, wobbe = found.net_per_volume, found.gross_wobbe_index
        relative_density = found.relative_density
    if water := gas.settings.water_taken_off(x, base):
        heating = gpa2172.heating(x, water, base.pressure)
        net, relative_density = heating.real_net, heating.real_relative_density
        wobbe = heating.real_gross / math.sqrt(relative_density)
    elif isinstance(gas.settings, ByGrossFigures):
        relative_density = gross.relative_density(struct.mixture.virial, base)
        wobbe = heat / math.sqrt(relative_density)
    heats = (each and each / 1e6 for each in (heat, net, wobbe))
    return dict(zip(FIGURES, (density, *heats, relative_density), strict=True))


def workings(gas: Gas, description: Description) -> dict[str, dict[str, Any]]:
    """What an auditor of GROSS or GPA 2172 compares, in those standards' units."""
    struct, base, found = description.struct, gas.base, dict[str, tuple[float, str]]()
    if gas.settings.equation == "gross":
        virial = struct.mixture.virial
        found |= {
            "nitrogen": (100 * virial.fractions[1], "%"),
            "hydrocarbon_heating_value": (virial.heating_value, "kJ/mol"),
            "molar_mass": (virial.molar_mass, "g/mol"),
        }
    if water := gas.settings.water_taken_off(description.composition, base):
        heating = gpa2172.heating(description.composition, water, base.pressure)
        found |= {
            "water": (100 * heating.water, "%"),
            "ideal_heating_value": (heating.ideal_gross / gpa2172.BTU_PER_CUBIC_FOOT, "Btu/ft3"),
            "real_heating_value": (heating.real_gross / gpa2172.BTU_PER_CUBIC_FOOT, "Btu/ft3"),
            "ideal_relative_density": (heating.ideal_relative_density, ""),
            "real_relative_density": (heating.real_relative_density, ""),
            "gpa2172_z": (heating.z, ""),
        }
    if found:
        found["base_z"] = fluid.state_at(struct, base.pressure, base.temperature).z, ""
    return {name: {"value": float(value), "unit": unit} for name, (value, unit) in found.items()}


def samples_at(gases: Mapping[str, Gas], time: int) -> dict[str, dict[str, Any]]:
    """By gas that has `analyses`: how many there are, and the one that holds at a time, if any."""
    return {
        name: {
            "count": len(gas.samples),
            "from": sample and format_time(sample.start),
            "place": sample and sample.place,
        }
        for name, gas in gases.items()
        if gas.settings.analyses
        for sample in [gas.sample_at(time)]
    }
