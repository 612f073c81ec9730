"""What a counter adds to a signal's CHANNEL and to its SIGNAL_MEMORY."""

import math
from typing import Any

import numpy as np

from flowd.jit import Struct, StructArray, kernel
from flowd.station import Meter, Station

COMPANIONS = 3

CHANNEL_FIELDS: dict[str, Any] = {
    "is_counter": np.bool_,
    "is_two_way": np.bool_,  # It counts down in reverse.
    "has_decimals": np.bool_,
    "companions": (np.int64, COMPANIONS),  # The signals that its pulses wait for, or -1.
    "partner": np.int64,  # The counter of the other direction, or -1.
    "modulus": np.float64,
    "max_rate": np.float64,
    "max_gap": np.float64,
    "count_step": np.float64,
    "count_precision": np.float64,  # Relative, for a count that is kept in a float32.
}

MEMORY_FIELDS: dict[str, Any] = {
    "counted_at": np.float64,  # When a counter stood at `last_good`. NaN until it has been read.
    "window": np.float64,  # Of `counted_at`.
    "rate": np.float64,
    "u_rate": np.float64,
    "u_counting": np.float64,
    "interrupted": np.bool_,
    "untimed": np.bool_,  # The machine has restarted since `counted_at`.
    "verdict": np.int8,  # The SignalStatus of `rate`.
    # The counter's latest change.
    "changed_at": np.float64,
    "vague_by": np.float64,  # The seconds within which it came.
    "period": np.float64,  # The seconds since the change before.
    "lump": np.float64,  # Its pulses.
    "usual_rate": np.float64,
    "u_usual_rate": np.float64,
    "sharp_rate": np.float64,  # The last that was good, and had a small uncertainty.
    "extra_rate_uncertainty": np.float64,  # A recent leap of the rate, which fades.
    "shortfall": np.float64,  # The pulses that recent samples may have held back.
    "shortfall_until": np.float64,
    "paused_at": np.float64,  # When a standstill last ended.
    "in_lumps_until": np.float64,  # Until then, standstills are taken to be its way of moving.
    # A run of samples that is not believed yet.
    "first_candidate": np.float64,
    "candidate_at": np.float64,
    "candidate": np.float64,  # The latest, or NaN.
    "candidate_seen_at": np.float64,
    "candidate_window": np.float64,  # The widest of the run.
    "candidate_verdict": np.int8,
    "moves": np.int64,
    "stands": np.int64,
    # Where the count would be, had it not been reset, and for how long it was then out of sight.
    "former": np.float64,
    "unseen_for": np.float64,
    "resolution": np.float64,  # Of a totaliser, or 0.
    # A two-way counter's heading, and the run of samples that may turn it.
    "counts_down": np.bool_,
    "run_first": np.float64,  # Or NaN.
    "run_at": np.float64,
    "run_last": np.float64,
    "run_seen_at": np.float64,
    "run_window": np.float64,  # The widest.
    "run_moved_at": np.float64,
    "run_samples": np.int64,
    "run_moves_back": np.int64,  # In a row. -1 if its last move was along the heading.
}
_UNKNOWN_AT_FIRST = (
    *("counted_at", "rate", "changed_at", "sharp_rate", "usual_rate"),
    *("paused_at", "candidate", "former", "run_first"),
)


def clear_memory(memory: StructArray) -> None:
    """Make a zeroed SIGNAL_MEMORY that of counters which have not been read."""
    for field in _UNKNOWN_AT_FIRST:
        memory[field] = np.nan


def describe_counters(channels: StructArray, station: Station, max_gap: float) -> None:
    """Fill in the fields of each CHANNEL that only a counter has."""
    for tag, max_rate in station.counters().items():
        channel = channels[station.columns[tag]]
        channel.max_rate = max_rate
        channel.max_gap = max_gap
        _describe_counter(channel, station, tag)


def _describe_counter(channel: Struct, station: Station, tag: str) -> None:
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
