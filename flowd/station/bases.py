"""The base conditions that a meter's readings and records name."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flowd.station.model import Station


def published(station: "Station") -> dict[str, dict[str, Any]]:
    """By meter, the field to add to its payloads. Where [station] says it all, there is none."""
    if not any(meter.settings.has_own_base for meter in station.meters.values()):
        return {}
    return {
        name: {"base": station.units.of_base(station.base_of(meter))}
        for name, meter in station.meters.items()
    }
