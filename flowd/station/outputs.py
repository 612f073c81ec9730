"""[units]: those in which flowrates and totals are published."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

from flowd.meters.kind import HOUR, Output
from flowd.schema import Section

_FOOT3, _BTU = 0.3048**3, 1055.05585262
# In SI. As in the gas trade, M is a thousand and MM a million of a US unit.
_MASSES = {"kg": 1.0, "t": 1e3, "lb": 0.45359237, "Mlb": 453.59237}
_VOLUMES = {"m3": 1.0, "L": 1e-3, "ft3": _FOOT3, "acf": _FOOT3, "Macf": 1e3 * _FOOT3}
_VOLUMES |= {"gal": 0.003785411784, "bbl": 0.158987294928}
_US_STANDARD = {"scf": _FOOT3, "Mscf": 1e3 * _FOOT3, "MMscf": 1e6 * _FOOT3}
_STANDARD = {"m3": 1.0, "e3m3": 1e3, "Sm3": 1.0, "Nm3": 1.0, "ft3": _FOOT3, **_US_STANDARD}
_ENERGIES = {"MJ": 1e6, "GJ": 1e9, "kWh": 3.6e6, "MWh": 3.6e9, "Btu": _BTU, "therm": 1e5 * _BTU}
_ENERGIES |= {"MMBtu": 1e6 * _BTU, "Dth": 1e6 * _BTU}
_AMOUNTS = _MASSES | _VOLUMES | _STANDARD | _ENERGIES
_TIMES = {"s": 1.0, "min": 60.0, "h": HOUR, "d": 24 * HOUR}
_POWERS = {"kW": "kWh/h", "MW": "MWh/h"}
# A unit that names a base temperature must not label volumes at another, in °C.
_BASES = {"Nm3": (0.0,), "Sm3": (15.0, 15.56, 20.0), **dict.fromkeys(_US_STANDARD, (15.56,))}


def _parts(unit: str) -> tuple[str, str]:
    amount, _, time = _POWERS.get(unit, unit).replace("³", "3").partition("/")
    return amount, time


def _of(amounts: Mapping[str, float], *, rate: bool = False) -> AfterValidator:
    def check(unit: str) -> str:
        amount, time = _parts(unit)
        if amount not in amounts or (time not in _TIMES if rate else time):
            per = f", and then one of: /{', /'.join(_TIMES)}" if rate else ""
            raise ValueError(f'"{unit}" does not fit; use one of: {", ".join(amounts)}{per}')
        return unit

    return AfterValidator(check)


_Volume = Annotated[str, _of(_VOLUMES)] | None
_VolumeFlow = Annotated[str, _of(_VOLUMES, rate=True), Field(examples=["m3/h"])] | None
_Standard = Annotated[str, _of(_STANDARD)] | None
_StandardFlow = Annotated[str, _of(_STANDARD, rate=True), Field(examples=["Sm3/d"])] | None


class Shown(NamedTuple):
    """A meter's output as it is published. Each factor takes it from SI to its unit."""

    name: str
    unit: str
    per_si: float
    total_name: str
    total_unit: str
    total_per_si: float


class UnitSettings(Section):
    """A total follows its flowrate unless it has a key of its own."""

    mass_flow: Annotated[str, _of(_MASSES, rate=True)] | None = None
    mass: Annotated[str, _of(_MASSES)] | None = None
    actual_flow: _VolumeFlow = None
    actual_volume: _Volume = None
    standard_flow: _StandardFlow = None
    standard_volume: _Standard = None
    energy_flow: Annotated[str, _of(_ENERGIES, rate=True)] | None = None
    energy: Annotated[str, _of(_ENERGIES)] | None = None
    liquid_flow: _VolumeFlow = None
    liquid_volume: _Volume = None
    gas_flow: _VolumeFlow = None
    gas_volume: _Volume = None
    gas_standard_flow: _StandardFlow = None
    gas_standard_volume: _Standard = None

    def shown(self, output: Output) -> Shown:
        unit = self._chosen(output.name) or output.unit
        amount, time = _parts(unit)
        total_unit = self._chosen(output.total_name) or amount
        per_si, total_per_si = (1 / _AMOUNTS[each] for each in (amount, _parts(total_unit)[0]))
        return Shown(
            output.name, unit, per_si * _TIMES[time], output.total_name, total_unit, total_per_si
        )

    def problems(self, base_temperature: float) -> list[str]:
        celsius = base_temperature - 273.15
        return [
            f'units.{key}: "{unit}" means a base of {" or ".join(f"{t:g}" for t in bases)} degC, '
            f"and station.base_temperature is {celsius:.4g} degC; mend one, or use m3 or ft3"
            for key, unit in self
            if unit and (bases := _BASES.get(_parts(unit)[0]))
            if min(abs(celsius - base) for base in bases) > 0.02
        ]

    def _chosen(self, name: str) -> str | None:
        chosen: str | None = getattr(self, name)
        return chosen or (self._chosen(name[4:]) if name.startswith("gas_standard") else None)
