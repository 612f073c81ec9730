"""[units]: those in which flowrates, totals and the means of records are published."""

from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field

from flowd.gas import BaseConditions
from flowd.inputs import (
    AMOUNT_UNITS,
    SECONDS_IN,
    AmountKind,
    Section,
    proper_spelling,
    split_rate,
    units,
    units_of,
)
from flowd.meters import Mean, Output
from flowd.model import amount_unit, rate_unit


def _of(amount: AmountKind, *, rate: bool = False) -> AfterValidator:
    def check(unit: str) -> str:
        known = units_of(amount)
        for spelling in (unit, proper_spelling(unit) or unit):
            symbol, time = split_rate(spelling)
            if symbol in known and (time in SECONDS_IN if rate else not time):
                return spelling
        per = f", and then one of: /{', /'.join(SECONDS_IN)}" if rate else ""
        raise ValueError(f'"{unit}" does not fit; use one of: {", ".join(known)}{per}')

    return AfterValidator(check)


def _measuring(dimension: units.Dimension, *, absolute: bool = False) -> AfterValidator:
    def check(symbol: str) -> str:
        unit = units.parse_unit(symbol).require(dimension)
        if absolute and unit.reference == "gauge":
            raise ValueError("records hold absolute pressure; use a unit such as kPa, bara or psia")
        if unit.reference and not absolute:
            raise ValueError("a difference is neither absolute nor gauge; use a unit such as kPa")
        return unit.symbol

    return AfterValidator(check)


_Volume = Annotated[str, _of(AmountKind.VOLUME)] | None
_VolumeFlow = Annotated[str, _of(AmountKind.VOLUME, rate=True), Field(examples=["m3/h"])] | None
_Standard = Annotated[str, _of(AmountKind.STANDARD_VOLUME)] | None
_StandardFlow = (
    Annotated[str, _of(AmountKind.STANDARD_VOLUME, rate=True), Field(examples=["Sm3/d"])] | None
)


class PublishedOutput(NamedTuple):
    """A meter's output as it is published. Each factor takes it from SI to its unit."""

    name: str
    unit: str
    per_si: float
    total_name: str
    total_unit: str
    total_per_si: float

    def amount_in_si(self, text: str, base_temperature: float) -> float:
        """Of its total, from a text such as "1000 m3". Raises ValueError."""
        number, unit = units.split_quantity(text)
        symbol = unit.symbol if unit.symbol in AMOUNT_UNITS else proper_spelling(unit.symbol)
        own = AMOUNT_UNITS[split_rate(self.total_unit)[0]].amounts
        known = units_of(own[-1] if "standard" in self.total_name else own[0])
        if symbol is None or symbol not in known:
            raise ValueError(f"give {self.total_name} in one of: {', '.join(known)}")
        if not unit.suits_base(base_temperature):
            raise ValueError(
                f'"{symbol}" is at another base than this meter\'s; use {self.total_unit}'
            )
        if not 0 <= number < 1e15:
            raise ValueError("give an amount from 0 to 1e15")
        return number * AMOUNT_UNITS[symbol].si


class UnitSettings(Section):
    """A total follows its flowrate unless it has a key of its own."""

    mass_flow: Annotated[str, _of(AmountKind.MASS, rate=True)] | None = None
    mass: Annotated[str, _of(AmountKind.MASS)] | None = None
    actual_flow: _VolumeFlow = None
    actual_volume: _Volume = None
    standard_flow: _StandardFlow = None
    standard_volume: _Standard = None
    energy_flow: Annotated[str, _of(AmountKind.ENERGY, rate=True)] | None = None
    energy: Annotated[str, _of(AmountKind.ENERGY)] | None = None
    liquid_flow: _VolumeFlow = None
    liquid_volume: _Volume = None
    liquid_mass_flow: Annotated[str, _of(AmountKind.MASS, rate=True)] | None = None
    liquid_mass: Annotated[str, _of(AmountKind.MASS)] | None = None
    gas_flow: _VolumeFlow = None
    gas_volume: _Volume = None
    gas_standard_flow: _StandardFlow = None
    gas_standard_volume: _Standard = None
    pressure: Annotated[str, _measuring(units.PRESSURE, absolute=True)] | None = None
    temperature: Annotated[str, _measuring(units.TEMPERATURE)] | None = None
    differential_pressure: Annotated[str, _measuring(units.PRESSURE)] | None = None

    def published(self, output: Output) -> PublishedOutput:
        unit = self._chosen(output.name) or output.unit
        total_unit = self._chosen(output.total_name) or split_rate(unit)[0]
        per_si, total_per_si = rate_unit(unit).per_si, amount_unit(total_unit).per_si
        return PublishedOutput(
            output.name, unit, per_si, output.total_name, total_unit, total_per_si
        )

    def of_mean(self, mean: Mean) -> str:
        return getattr(self, mean.name, None) or mean.unit

    def of_heating_value(self) -> str:
        """The unit goes with that of standard volume."""
        volume = self._chosen("standard_volume") or self._chosen("standard_flow") or "m3"
        return "Btu/ft3" if "cf" in volume or "ft3" in volume else "MJ/m3"

    def of_base(self, base: BaseConditions) -> dict[str, Any]:
        """As it is published. Rounding gives back the figures of the contract."""
        symbols = self.pressure or "kPa", *[self.temperature or "degC"] * 2
        return {
            name: {"value": round(units.parse_unit(symbol).from_si(si), 7), "unit": symbol}
            for name, si, symbol in zip(base._fields, base, symbols, strict=True)
        }

    def problems(self, base_temperature: float, place: str = "station") -> list[str]:
        celsius = base_temperature - 273.15
        return [
            f'units.{key}: "{unit}" means a base of {" or ".join(f"{t:g}" for t in bases)} degC, '
            f"and {place}.base_temperature is {celsius:.4g} degC; correct one, or use m3 or ft3"
            for key, unit in self
            if unit and "standard" in key
            if (bases := AMOUNT_UNITS[split_rate(unit)[0]].base_temperatures)
            if min(abs(celsius - base) for base in bases) > 0.02
        ]

    def _chosen(self, name: str) -> str | None:
        chosen: str | None = getattr(self, name, None)
        follows = name.startswith(("gas_standard", "liquid_mass"))
        return chosen or (self._chosen(name.partition("_")[2]) if follows else None)
