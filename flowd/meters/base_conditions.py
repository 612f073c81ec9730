"""The keys that say what standard volume and energy refer to, in [station] or in a meter."""

from typing import Annotated

from pydantic import AfterValidator, Field

from flowd.gas import BaseConditions, iso6976
from flowd.inputs import Section, between, quantity, units


def _is_tabulated(temperature: float) -> float:
    iso6976.combustion_column(temperature)
    return temperature


BasePressure = Annotated[
    float, between("90 kPa", "110 kPa", units.PRESSURE), Field(examples=["101.325 kPa"])
]
BaseTemperature = Annotated[
    float, between("-1 degC", "40 degC", units.TEMPERATURE), Field(examples=["15 degC"])
]
CombustionTemperature = Annotated[
    float, quantity(units.TEMPERATURE), AfterValidator(_is_tabulated), Field(examples=["25 degC"])
]
BASE_KEYS = "base_pressure", "base_temperature", "combustion_temperature"
"""In the order of BaseConditions."""


class OwnBase(Section):
    """A meter's contract may have other base conditions than its station."""

    base_pressure: BasePressure | None = None
    base_temperature: BaseTemperature | None = None
    combustion_temperature: CombustionTemperature | None = None

    @property
    def has_own_base(self) -> bool:
        return any(getattr(self, key) for key in BASE_KEYS)

    def base(self, of_station: BaseConditions) -> BaseConditions:
        """Each key that it leaves out is the station's."""
        keys = zip(BASE_KEYS, of_station, strict=True)
        return BaseConditions(*(getattr(self, key) or default for key, default in keys))


def differing_keys(one: BaseConditions, other: BaseConditions) -> list[str]:
    """It forgives rounding, since one base can be written in two units."""
    return [key for key, a, b in zip(BASE_KEYS, one, other, strict=True) if abs(a / b - 1) > 1e-7]
