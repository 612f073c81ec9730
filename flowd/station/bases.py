"""The base conditions of a station's meters: whether they fit, and how payloads name them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from flowd.gas import BaseConditions
from flowd.inputs import key_path, split_quantity
from flowd.meters import BASE_KEYS, differing_keys
from flowd.station.gases.model import Gas
from flowd.station.outputs.units import UnitSettings

if TYPE_CHECKING:
    from flowd.station.model import Meter, Station


def problems(
    of_station: BaseConditions, units: UnitSettings, meters: Mapping[str, "Meter"]
) -> Iterator[str]:
    """A unit such as scf must suit every base, and amounts at two bases cannot be added."""
    if not meters or not all(meter.settings.base_temperature for meter in meters.values()):
        yield from units.problems(of_station.temperature)
    for name, meter in meters.items():
        place, base = key_path("meters", name), meter.settings.base(of_station)
        if meter.settings.base_temperature:
            yield from units.problems(base.temperature, place)
        for member in meter.members:
            if keys := differing_keys(base, member.settings.base(of_station)):
                yield (
                    f"{place}: has another {' and '.join(keys)} than its member {member.name}; "
                    "give it and all of its members the same base conditions"
                )


def as_in(document: Mapping[str, Any], station: "Station") -> "Station":
    """A station that names the bases of another station's file. It cannot measure by them."""

    def stated(table: Mapping[str, Any]) -> dict[str, float | None]:
        found = {key: split_quantity(table[key]) for key in BASE_KEYS if key in table}
        return dict.fromkeys(BASE_KEYS) | {key: unit.to_si(x) for key, (x, unit) in found.items()}

    tables = document.get("meters", {})
    meters = {
        name: replace(m, settings=m.settings.model_copy(update=stated(tables.get(name, {}))))
        for name, m in station.meters.items()
    }
    settings = station.settings.model_copy(update=stated(document["station"]))
    return replace(station, settings=settings, meters=meters)


def gases_in_use(station: "Station") -> dict[tuple[str, BaseConditions], Gas]:
    """Each gas at each base that one of its meters has, by its key."""
    return {meter.gas.key: meter.gas for meter in station.meters.values()}


def published(station: "Station") -> dict[str, dict[str, Any]]:
    """By meter, the field to add to its payloads. Where [station] says it all, there is none."""
    meters = station.meters.values()
    if not any(m.settings.has_own_base or m.gas.settings.water_basis for m in meters):
        return {}
    return {meter.name: {"base": of_meter(station, meter)} for meter in meters}


def of_meter(station: "Station", meter: "Meter") -> dict[str, Any]:
    water = meter.gas.settings.water_basis
    return station.units.of_base(station.base_of(meter)) | ({"water": water.name} if water else {})
