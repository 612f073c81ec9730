"""Units and quantities as users write them, converted to SI.

The parsers raise ValueError with the fix. Their callers add the place.
"""

import math
import re
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal, TypeAlias

import pint

from flowd.inputs.unit_table import AMOUNT_UNITS, Amount

Reference: TypeAlias = Literal["absolute", "gauge"]

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"\s*({_NUMBER})\s*(.*?)\s*", re.DOTALL)
_PRESSURE_WITH_REFERENCE = re.compile(r"(m?bar|psi|[hkM]?Pa) ?(?:([agd])|\(([agd])\))")
_REFERENCES: dict[str, Reference] = {"a": "absolute", "g": "gauge"}
# pint evaluates arithmetic too. Only products and quotients of symbols get that far.
_SYMBOL = r"[A-Za-z°µμ%][A-Za-z0-9_]*(?:[²³]|\^-?\d)?"
# No instrument measures a standard volume, and taking one for an actual volume would be ruinous.
_MEASURED_UNITS = {
    symbol: unit
    for symbol, unit in AMOUNT_UNITS.items()
    if unit.amounts != (Amount.STANDARD_VOLUME,)
}
_UNIT = re.compile(rf"(?:1? ?/ ?)?{_SYMBOL}(?: ?[*/] ?{_SYMBOL})*")


@dataclass(frozen=True)
class Dimension:
    """What a quantity measures."""

    name: str
    usual_unit: str


NUMBER = Dimension("a plain number", "")
PRESSURE = Dimension("a pressure", "kPa")
TEMPERATURE = Dimension("a temperature", "degC")
LENGTH = Dimension("a length", "mm")
TIME = Dimension("a time", "s")
FREQUENCY = Dimension("a frequency", "Hz")
VOLUME_FLOW = Dimension("a volume flow", "m3/h")
MASS_FLOW = Dimension("a mass flow", "kg/h")
HEAT_CAPACITY = Dimension("a heat capacity", "J/kg/K")
CONDUCTIVITY = Dimension("a thermal conductivity", "W/m/K")
DENSITY = Dimension("a density", "kg/m3")
EXPANSION = Dimension("a thermal expansion", "1/K")
CALORIFIC_VALUE = Dimension("a calorific value", "MJ/m3")
PULSES_PER_VOLUME = Dimension("a count per volume", "1/m3")


@dataclass(frozen=True)
class Unit:
    """A unit, and its conversion: SI = number * scale + offset."""

    symbol: str
    scale: float = 1.0
    offset: float = 0.0
    dimensionality: str = "dimensionless"
    reference: Reference | None = None

    def to_si(self, number: Any) -> Any:
        return number * self.scale + self.offset

    def from_si(self, number: Any) -> Any:
        return (number - self.offset) / self.scale

    def measures(self, dimension: Dimension) -> bool:
        return self.dimensionality == parse_unit(dimension.usual_unit).dimensionality

    def require(self, dimension: Dimension) -> "Unit":
        """This unit, provided that it measures `dimension`."""
        if self.measures(dimension):
            return self
        if dimension is NUMBER:
            raise ValueError(f'a plain number has no unit; remove "{self.symbol}"')
        found = f'"{self.symbol}" is not the unit of' if self.symbol else "a unit is needed for"
        raise ValueError(f"{found} {dimension.name}; use one such as {dimension.usual_unit}")

    def made_absolute(self, atmospheric_pressure: float | None) -> "Unit":
        """This unit of static pressure, with a conversion that gives absolute pascals."""
        if self.reference is None:
            raise ValueError(
                f'"{self.symbol}" does not say whether the pressure is absolute or gauge; '
                "use a unit that does, such as bara, barg, psia, psig, kPa(a) or kPa(g)"
            )
        if self.reference == "absolute":
            return self
        if atmospheric_pressure is None:
            raise ValueError(
                'a gauge pressure needs atmospheric_pressure in [station], such as "101.325 kPa"'
            )
        return replace(self, offset=atmospheric_pressure)

    def convert(self, number: Any, source: "Unit", atmospheric_pressure: float | None) -> Any:
        """A number in the unit `source`, expressed in this one."""
        target = self
        if source.symbol == target.symbol:  # Also where `reference` completes a plain "bar".
            return number
        if source.dimensionality != target.dimensionality:
            raise ValueError(
                f'"{source.symbol}" cannot be converted to "{target.symbol}"; use that unit'
            )
        if target.reference and source.reference != target.reference:
            source = source.made_absolute(atmospheric_pressure)
            target = target.made_absolute(atmospheric_pressure)
        return target.from_si(source.to_si(number))


@cache
def _registry() -> Any:
    registry: Any = pint.UnitRegistry()
    registry.define("pulse = count")
    for symbol, unit in _MEASURED_UNITS.items():
        registry.define(f"trade_{symbol}_unit = {unit.si!r} * {unit.amounts[0]}")
    return registry


@cache
def parse_unit(symbol: str) -> Unit:
    """A unit from its symbol.

    >>> parse_unit("barg").scale, parse_unit("barg").reference
    (100000.0, 'gauge')
    """
    symbol = symbol.strip()
    if symbol in ("", "1", "-"):
        return Unit("")
    spelling, reference = re.sub(r"^mole? ?%$", "%", symbol), None
    if match := _PRESSURE_WITH_REFERENCE.fullmatch(symbol):
        spelling, reference = match[1], _REFERENCES.get(match[2] or match[3])
    unknown = ValueError(
        f'"{symbol}" is not a known unit; write it like kPa, barg, degC, mm, Hz or m3/h'
    )
    if len(spelling) > 60 or not _UNIT.fullmatch(spelling):
        raise unknown
    spelling = re.sub(rf"\b({'|'.join(_MEASURED_UNITS)})\b", r"trade_\1_unit", spelling)
    spelling = re.sub(r"\b([cdm]?m|ft|in)([23])\b", r"\1^\2", spelling)
    spelling = re.sub(r"^/", "1/", spelling)
    try:
        zero, one = (_registry().Quantity(number, spelling) for number in (0.0, 1.0))
        step, offset = (one - zero).to_base_units(), zero.to_base_units()
    except (pint.PintError, ValueError, TypeError, ArithmeticError):
        raise unknown from None
    if "radian" in str(step.units):  # Or 60 rpm would pass for 2π Hz.
        raise unknown
    return Unit(
        symbol, float(step.magnitude), float(offset.magnitude), str(step.dimensionality), reference
    )


def split_quantity(text: object) -> tuple[float, Unit]:
    """The number and the unit of a quantity such as "200 mm"."""
    match = _QUANTITY.fullmatch(str(text))
    if match is None or not math.isfinite(float(match[1])):
        raise ValueError(f'"{text}" is not a quantity; write a number and its unit, like "200 mm"')
    if match[2].startswith(","):
        raise ValueError(f'"{text}" has a comma; use a decimal point and no thousands separator')
    return float(match[1]), parse_unit(match[2])


def parse_quantity(text: object, dimension: Dimension) -> float:
    """A quantity's value in SI.

    >>> parse_quantity("15 degC", TEMPERATURE)
    288.15
    """
    number, unit = split_quantity(text)
    if unit.reference == "gauge":
        raise ValueError(f'"{text}" is a gauge pressure; give it without reference to the air')
    return float(unit.require(dimension).to_si(number))


def parse_absolute_pressure(text: object) -> float:
    number, unit = split_quantity(text)
    if unit.reference != "absolute":
        raise ValueError(f'"{text}" must say that it is absolute, like "30 bara" or "3 MPa(a)"')
    if number <= 0:
        raise ValueError(f'"{text}" is too low; give a value above zero')
    return float(unit.to_si(number))


def parse_percentage(text: object) -> float:
    """As a fraction."""
    number, unit = split_quantity(text)
    if unit.symbol != "%" or number < 0:
        raise ValueError(f'"{text}" is not a percentage; write it like "0.2 %"')
    return number / 100
