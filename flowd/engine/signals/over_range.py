"""A transmitter at or beyond an end of its span. It measures nothing, but shows that gas flows.

Values are in the signal's own unit, and distances are shares of the span.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from flowd.inputs import units
from flowd.jit import Struct, StructArray, kernel
from flowd.meters import MeterInput
from flowd.station import Meter, Station

_AT_THE_END = 3e-4  # The last step of a 12-bit card is 2.4e-4 short of the end.
# How far beyond the span a digital transmitter is believed: that of a flow, and any other.
_FLOW_REACH, _REACH = 3.0, 0.5
# By NAMUR NE 43 a loop saturates at 3.8 and 20.5 mA, and signals a failure from 3.6 and 21 mA on.
# These are 3.7 and 20.75 mA, and just past 0 and 24 mA.
_FAILS_BELOW, _FAILS_ABOVE, _LOOP_ENDS = 0.01875, 0.046875, 0.251

CHANNEL_FIELDS: dict[str, Any] = {
    "is_meter_input": np.bool_,
    "has_alternative": np.bool_,  # Its failure loses no gas: it has a fallback, or pulses wait.
    # The span's ends. One that the process cannot pass, such as no flow, is infinite.
    "span_low": np.float64,
    "span_high": np.float64,
    "span_width": np.float64,
    "reach_low": np.float64,
    "reach_high": np.float64,
}
MEMORY_FIELDS: dict[str, Any] = {
    "passed_loop_end": np.bool_,  # Since it left its span, it has read more than a loop can.
}
_Readers = list[tuple[Meter, MeterInput]]


def measured_inputs(meter: Meter) -> dict[MeterInput, str]:
    """The signals from which its flowrates follow: no contact, and no mere check."""
    checks = {name for name, outputs in meter.prepared.optional_inputs.items() if not outputs}
    return {i: tag for i, tag in meter.tags.items() if not i.is_contact and i.name not in checks}


def reads_reverse_as_negative(meter: Meter) -> bool:
    """Whether a negative flow signal is its gas, and not that of a second transmitter."""
    return meter.measures_reverse and sum(each.shows_flow for each in meter.tags) == 1


def describe_spans(channels: StructArray, station: Station) -> None:
    """Fill in the CHANNEL_FIELDS. The counters' fields must be there already."""
    readers: dict[str, _Readers] = defaultdict(list)
    for meter in station.meters.values():
        for meter_input, tag in measured_inputs(meter).items():
            if not meter_input.counter:
                readers[tag].append((meter, meter_input))
    channels["span_low"] = -math.inf
    channels["span_high"] = math.inf
    for tag, own in readers.items():
        channel = channels[station.columns[tag]]
        channel.is_meter_input = True
        channel.has_alternative = station.all_signals[tag].fallback != "none" or all(
            _pulses_wait(channels, station, meter, tag) for meter, _ in own
        )
        for name in station.transmitters(tag):
            _describe_span(channels[station.columns[name]], station, name, own)


def _pulses_wait(channels: StructArray, station: Station, meter: Meter, tag: str) -> bool:
    counters = [station.columns[name] for each, name in meter.tags.items() if each.counter]
    return station.columns[tag] in channels["counter"]["companions"][counters]


def _describe_span(channel: Struct, station: Station, tag: str, readers: _Readers) -> None:
    if (span := station.signals[tag].span) is None:
        return
    low, high = span
    unit = station.absolute_unit(tag)
    channel.span_width = high - low
    channel.span_high = high
    if any(meter_input.shows_flow for _, meter_input in readers):
        channel.reach_low = low - _FLOW_REACH * (high - low)
        channel.reach_high = high + _FLOW_REACH * (high - low)
        passes_low = low > 0 or (low < 0 and any(reads_reverse_as_negative(m) for m, _ in readers))
    else:
        channel.reach_low = max(low - _REACH * (high - low), unit.from_si(0.0))
        channel.reach_high = high + _REACH * (high - low)
        passes_low = low > 0 or unit.measures(units.TEMPERATURE)
    if passes_low:
        channel.span_low = low


@kernel
def side(channel: Struct, value: float) -> int:
    """1 at or beyond the span's top, -1 at or beyond its bottom, and else 0."""
    margin = _AT_THE_END * channel.span_width
    if value >= channel.span_high - margin:
        return 1
    return -1 if value <= channel.span_low + margin else 0


@kernel
def within_span(channel: Struct, value: float) -> float:
    return float(min(max(value, channel.span_low), channel.span_high))


@kernel
def _excess(channel: Struct, value: float) -> float:
    """How far it is beyond the nearer end. This is negative within the span."""
    return float(max(value - channel.span_high, channel.span_low - value) / channel.span_width)


@kernel
def is_pinned(channel: Struct, value: float, is_repeated: bool) -> bool:
    """Cards and PLCs limit a signal at the span's end, or a little beyond it."""
    return side(channel, value) != 0 and (is_repeated or _excess(channel, value) <= _AT_THE_END)


@kernel
def note_excursion(channel: Struct, memory: Struct, value: float) -> None:
    if not side(channel, value):
        memory.passed_loop_end = False
    elif _excess(channel, value) > _LOOP_ENDS and _is_within_reach(channel, value):
        memory.passed_loop_end = True


@kernel
def _is_within_reach(channel: Struct, value: float) -> bool:
    return bool(channel.reach_low < value <= channel.reach_high)


@kernel
def looks_failed(channel: Struct, memory: Struct, value: float) -> bool:
    """Whether a value beyond the span is a loop's failure current, or too far out to be read."""
    fails_from = _FAILS_ABOVE if value > channel.span_high else _FAILS_BELOW
    is_signalled = fails_from <= _excess(channel, value) <= _LOOP_ENDS
    return (is_signalled and not memory.passed_loop_end) or not _is_within_reach(channel, value)


@kernel
def value_to_count(channel: Struct, memory: Struct, value: float, has_alternative: bool) -> float:
    """The value by which an over-range transmitter's gas is counted, or NaN if it has failed."""
    way = side(channel, value)
    if not way or (has_alternative and looks_failed(channel, memory, value)):
        return math.nan
    end: float = channel.span_high if way > 0 else channel.span_low
    return value if way * (value - end) > 0 and _is_within_reach(channel, value) else end
