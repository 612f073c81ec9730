"""A meter's hours in parts, since gas at two bases or of two kinds of output is never added."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from flowd.accounting.in_force import RecordInForce
from flowd.ledger import Configurations
from flowd.model import Payload
from flowd.station import Station


class MeterPart(NamedTuple):
    meter: str
    station: Station
    """That of its last hour."""
    hours: Sequence[RecordInForce]

    @property
    def base(self) -> Payload | None:
        meter = self.station.meters.get(self.meter)
        return self.station.published_base(meter) if meter else None


def parts_by_meter(
    hours: Iterable[RecordInForce], configs: Configurations
) -> dict[str, list[MeterPart]]:
    """Each meter's are in the order of time."""
    by_meter = defaultdict(list)
    for hour in sorted(hours, key=lambda each: each.original.start):
        by_meter[hour.original.meter].append(hour)
    return {name: list(_parts(name, own, configs)) for name, own in by_meter.items()}


def _parts(
    name: str, hours: Sequence[RecordInForce], configs: Configurations
) -> Iterator[MeterPart]:
    known, last = [], None
    for hour in hours:
        stations = (configs[config] for config in reversed(hour.original.configs))
        last = next((each for each in stations if name in each.meters), last)
        known.append(last)
    first = next((each for each in known if each), None) or configs[hours[0].original.configs[0]]
    station_of = {hour.issued.id: own or first for hour, own in zip(hours, known, strict=True)}

    def basis(hour: RecordInForce) -> object:
        station = station_of[hour.issued.id]
        meter = station.meters.get(name)
        return meter and (station.base_of(meter), meter.kind.main_output)

    for _, group in groupby(hours, basis):
        own = list(group)
        yield MeterPart(name, station_of[own[-1].issued.id], own)
