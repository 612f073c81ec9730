"""Whether two configurations measure a meter's flow alike."""

from flowd.station.model import Meter, Station


def measures_alike(name: str, one: Station, other: Station) -> bool:
    """Whether all that its flow, energy and uncertainty follow from is the same in both."""
    if name not in one.meters or name not in other.meters:
        return False
    return _essentials(one, one.meters[name]) == _essentials(other, other.meters[name])


def _essentials(station: Station, meter: Meter) -> list[object]:
    signals = [
        (tag, station.absolute_unit(tag), station.u_atmosphere(tag), *values)
        for tag in dict.fromkeys([*meter.input_tags, *meter.all_tags, *meter.gas.tags])
        for values in [[getattr(station.all_signals[tag], key) for key in _OF_A_SIGNAL]]
    ]
    own = meter.kind.name, meter.tag_of, meter.signs, meter.prepared.parameters.tobytes()
    gas = meter.gas.settings, meter.gas.base, meter.gas.analyser
    return [*own, *gas, signals, *(_essentials(station, member) for member in meter.members)]


_OF_A_SIGNAL = (
    *("scale", "offset", "uncertainty", "invalid", "span", "range"),
    *("status", "status_good", "frozen_after", "fallback"),
)
