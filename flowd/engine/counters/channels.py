"""What a station's meters say about each of its counters."""

import math

import numpy as np

from flowd.jit import Struct, StructArray, kernel
from flowd.station import Meter, Station

COMPANIONS = 3


def describe_counter(channel: Struct, station: Station, tag: str) -> None:
    """Fill in the fields of a CHANNEL that only a counter has, but for its two limits."""
    counter, meters = station.registers[tag], station.meters.values()
    readers = [meter for meter in meters if tag in meter.tags.values()]
    channel.is_counter, channel.modulus, channel.count_step = True, counter.modulus, counter.scale
    channel.count_precision = 2.0**-23 if counter.type == "float32" else 0.0
    channel.live_low, channel.live_high = -math.inf, math.inf  # A count has no span.
    channel.has_decimals = counter.is_totaliser
    channel.is_two_way = any(
        meter.measures_reverse and meter.tag_of.keys().isdisjoint(("reverse_rate", "direction"))
        for meter in readers
    )
    channel.companions, channel.partner = -1, -1
    if len(needs := set(map(_companions, readers))) == 1:
        for place, companion in enumerate(needs.pop()):
            channel.companions[place] = station.columns[companion]
    for meter in readers:
        if "reverse_rate" in meter.tag_of:
            [partner] = {meter.tag_of["rate"], meter.tag_of["reverse_rate"]} - {tag}
            channel.partner = station.columns[partner]


def _companions(meter: Meter) -> tuple[str, ...]:
    """The signals without which its pulses cannot be converted."""
    names = ["direction"]
    if meter.prepared.optional_inputs.keys().isdisjoint(("pressure", "temperature")):
        names += "pressure", "temperature"
    return tuple(meter.tag_of[name] for name in names if name in meter.tag_of)


@kernel
def lacks_companion(channel: Struct, inputs: StructArray) -> bool:
    lacks = False
    for column in channel.companions:
        lacks |= column >= 0 and bool(np.isnan(inputs[column].value))
    return lacks
