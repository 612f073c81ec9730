"""From a unit, spelt as the unit table spells it, to SI.

pint takes a quarter of a command's start to load, so it is asked only for what is not listed here.
"""

import re
from functools import cache
from typing import Any, NamedTuple

from flowd.inputs.unit_table import AMOUNT_UNITS, WATER_COLUMNS, AmountKind

STANDARD_VOLUMES = [
    symbol for symbol, unit in AMOUNT_UNITS.items() if unit.amounts == (AmountKind.STANDARD_VOLUME,)
]


class Conversion(NamedTuple):
    """SI = number * scale + offset."""

    scale: float
    offset: float
    dimensionality: str


def dimensionality_of(**powers: float) -> str:
    """The same text for any two units that measure the same thing.

    >>> dimensionality_of(time=-1, length=3)
    'length^3 time^-1'
    """
    named = (f"{base}^{power:g}" for base, power in sorted(powers.items()))
    return " ".join(named) or "dimensionless"


def _units(scales: dict[str, float], offset: float = 0.0, **powers: float) -> dict[str, Conversion]:
    return {
        symbol: Conversion(float(scale), offset, dimensionality_of(**powers))
        for symbol, scale in scales.items()
    }


_PRESSURES = {"Pa": 1, "mbar": 100, "kPa": 1e3, "bar": 1e5, "MPa": 1e6, "psi": 6894.7572931683635}
USUAL = {
    **_units({"%": 0.01}),
    **_units({"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}, time=1),
    **_units({"Hz": 1, "kHz": 1e3}, time=-1),
    **_units({"mm": 1e-3, "in": 0.0254, "m": 1}, length=1),
    **_units({"m/s": 1}, length=1, time=-1),
    **_units(_PRESSURES | WATER_COLUMNS, mass=1, length=-1, time=-2),
    **_units({"K": 1}, temperature=1),
    **_units({"degC": 1}, 273.15, temperature=1),
    **_units({"degF": 5 / 9}, 255.37222222222223, temperature=1),
    **_units({"1/K": 1}, temperature=-1),
    **_units({"m3": 1}, length=3),
    **_units({"m3/h": 1 / 3600}, length=3, time=-1),
    **_units({"1/m3": 1}, length=-3),
    **_units({"Sm3": 1}, standard_volume=1),
    **_units({"Sm3/h": 1 / 3600}, standard_volume=1, time=-1),
    **_units({"kg": 1}, mass=1),
    **_units({"kg/h": 1 / 3600}, mass=1, time=-1),
    **_units({"1/kg": 1}, mass=-1),
    **_units({"kg/m3": 1}, mass=1, length=-3),
    **_units({"MJ": 1e6}, mass=1, length=2, time=-2),
    **_units({"MJ/h": 1e6 / 3600}, mass=1, length=2, time=-3),
    **_units({"MJ/m3": 1e6}, mass=1, length=-1, time=-2),
    **_units({"pF": 1e-12}, current=2, time=4, mass=-1, length=-2),
}
"""Each is what pint gives, to the last bit."""


def conversion_of(spelling: str) -> Conversion | None:
    """None if it is no unit."""
    return USUAL.get(spelling) or by_pint(spelling)


def by_pint(spelling: str) -> Conversion | None:
    from pint import PintError

    spelling = re.sub(
        rf"\b({'|'.join([*AMOUNT_UNITS, *WATER_COLUMNS])})\b", r"trade_\1_unit", spelling
    )
    spelling = re.sub(r"\b([cdm]?m|ft|in)([23])\b", r"\1^\2", spelling)
    spelling = re.sub(r"^/", "1/", spelling)
    try:
        zero, one = (_registry().Quantity(number, spelling) for number in (0.0, 1.0))
        step, offset = (one - zero).to_base_units(), zero.to_base_units()
    except (PintError, ValueError, TypeError, ArithmeticError):
        return None
    if "radian" in str(step.units):  # Or 60 rpm would pass for 2π Hz.
        return None
    powers = {base.strip("[]"): power for base, power in step.dimensionality.items()}
    return Conversion(float(step.magnitude), float(offset.magnitude), dimensionality_of(**powers))


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("pulse = count")
    # A dimension of its own, since to take a standard volume for an actual one would be ruinous.
    registry.define("standard_cubic_metre = [standard_volume]")
    for symbol, unit in AMOUNT_UNITS.items():
        si = "standard_cubic_metre" if symbol in STANDARD_VOLUMES else unit.amounts[0]
        registry.define(f"trade_{symbol}_unit = {unit.si!r} * {si}")
    for symbol, pascals in WATER_COLUMNS.items():
        registry.define(f"trade_{symbol}_unit = {pascals!r} * Pa")
    return registry
