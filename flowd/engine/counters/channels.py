"""What a counter adds to a signal's CHANNEL and to its SIGNAL_MEMORY.

Positions and pulses are in the signal's own unit, rates in that unit a second, and times are
elapsed seconds.
"""

import math
from typing import Any

import numpy as np

from flowd.jit import Struct, StructArray, layout
from flowd.station import Meter, Station

_COMPANIONS = 3
_RATES_COMPARED = 4
_ABOVE_A_GUESS = 10.0  # Ten times the guess is near the speed of sound.

_SETTINGS = layout(
    is_two_way=np.bool_,  # It counts down in reverse.
    is_totaliser=np.bool_,
    companions=(np.int64, _COMPANIONS),  # The signals that its pulses wait for, or -1.
    partner=np.int64,  # The counter of the other direction, or -1.
    modulus=np.float64,
    scale=np.float64,  # What a 1 in its register stands for.
    precision=np.float64,  # Relative, for a count that is kept in a float32.
    max_rate=np.float64,
    ceiling=np.float64,  # What samples that agree can prove. Above max_rate if that is a guess.
    max_age=np.float64,
    max_gap=np.float64,
)

_SAMPLE = layout(
    position=np.float64,
    time=np.float64,
    window=np.float64,  # The seconds within which it was read.
    is_row=np.bool_,  # Of a slow log, and not a poll.
)
_RUN = layout(  # Samples that agree with each other, but not yet with the count.
    first=_SAMPLE,
    before=_SAMPLE,  # The last but one.
    last=_SAMPLE,
    moved_at=np.float64,
    move=np.float64,  # The pulses of its latest move, and their rate.
    rate=np.float64,
    moves=np.int64,  # Negative if they go against the heading.
    samples=np.int64,
)
_CHANGE = layout(  # The latest change of the count.
    time=np.float64,
    window=np.float64,
    vague_by=np.float64,  # The time since the sample before. Infinite if it was no pulse.
    pulses=np.float64,
    gap=np.float64,  # The time since the change before,
    period=np.float64,  # and the last such time that was no pause.
    rate=np.float64,
    is_confirmed=np.bool_,
)
_HISTORY = layout(
    rates=(np.float64, _RATES_COMPARED),  # The latest first.
    errors=(np.float64, _RATES_COMPARED),  # The most that whole pulses and round trips explain.
    u=np.float64,  # Of the latest.
    peak=np.float64,
    scatter=np.float64,  # Relative.
    pause=np.float64,  # The period of the last change that followed a standstill, or 0.
    changes_since_pause=np.int64,
    has_rhythm=np.bool_,  # Such pauses recur, as in a register that is refreshed slowly.
)
_DIGIT = layout(  # A totaliser's.
    last_place=np.float64,  # The power of ten of which all its values are multiples, or 0.
    advances=(np.float64, 2),
    size=np.float64,
    sightings=np.int64,
)
_SHOWN = layout(
    rate=np.float64,
    u=np.float64,
    seconds=np.float64,  # Over which it was taken.
    verdict=np.int8,  # A SignalStatus.
    is_overdue=np.bool_,  # The next pulse is late, so the rate is only a bound.
    good_at=np.float64,
    lump=np.float64,  # The pulses that the count may always be behind,
    held_back=np.float64,  # and those that it may be behind just now.
)
_MEMORY = layout(
    state=np.int8,
    latest=_SAMPLE,
    count=_SAMPLE,
    counts_down=np.bool_,  # Its heading.
    interrupted=np.bool_,  # Since the count, it has been out of sight,
    untimed=np.bool_,  # or the machine has even restarted.
    run=_RUN,
    former_offset=np.float64,  # To where the count would be without its last break,
    former_gap=np.float64,  # the seconds of that break,
    former_until=np.float64,  # and until when the counter may move on and still return.
    reset_at=np.float64,
    doubtful_leap=np.float64,  # The last pulses that were counted on weak evidence.
    lag=np.float64,  # The seconds by which old replies may have put it behind,
    lagging_until=np.float64,  # and until when it may catch up on them.
    change=_CHANGE,
    history=_HISTORY,
    digit=_DIGIT,
    shown=_SHOWN,
)

CHANNEL_FIELDS: dict[str, Any] = {"is_counter": np.bool_, "counter": _SETTINGS}
MEMORY_FIELDS: dict[str, Any] = {"counter": _MEMORY}


def clear_memory(memory: StructArray) -> None:
    """Make a zeroed SIGNAL_MEMORY that of counters which have not been read."""
    counters = memory["counter"]
    for unknown in (
        counters["reset_at"],
        counters["change"]["rate"],
        counters["history"]["rates"],
        counters["digit"]["advances"],
        counters["shown"]["rate"],
    ):
        unknown[...] = np.nan


def describe_counters(channels: StructArray, station: Station, max_gap: float) -> None:
    """Fill in the fields of each CHANNEL that only a counter has."""
    for tag, max_rate in station.counters().items():
        channel = channels[station.columns[tag]]
        channel.is_counter = True
        channel.live_low = -math.inf  # A count has no span.
        channel.live_high = math.inf
        signal = station.registers[tag]
        counter = channel["counter"]
        counter["is_totaliser"] = signal.is_totaliser
        counter["modulus"] = signal.modulus
        counter["scale"] = signal.scale
        counter["precision"] = 2.0**-23 if signal.type == "float32" else 0.0
        counter["max_rate"] = max_rate
        counter["ceiling"] = signal.max_rate or _ABOVE_A_GUESS * max_rate
        counter["max_age"] = station.max_age(tag)
        counter["max_gap"] = max_gap
        _wire(counter, station, tag)


def _wire(counter: Struct, station: Station, tag: str) -> None:
    """Fill in what the meters that read a counter say about it."""
    readers = [meter for meter in station.meters.values() if tag in meter.tags.values()]
    counter["is_two_way"] = any(
        meter.measures_reverse and meter.tag_of.keys().isdisjoint(("reverse_rate", "direction"))
        for meter in readers
    )
    counter["companions"] = -1
    if len(needs := set(map(_companions, readers))) == 1:
        for place, companion in enumerate(needs.pop()):
            counter["companions"][place] = station.columns[companion]
    counter["partner"] = -1
    for meter in readers:
        if "reverse_rate" in meter.tag_of:
            [partner] = {meter.tag_of["rate"], meter.tag_of["reverse_rate"]} - {tag}
            counter["partner"] = station.columns[partner]


def _companions(meter: Meter) -> tuple[str, ...]:
    """The signals without which a meter's pulses cannot be converted."""
    names = ["direction"]
    if meter.prepared.optional_inputs.keys().isdisjoint(("pressure", "temperature")):
        names += "pressure", "temperature"
    return tuple(meter.tag_of[name] for name in names if name in meter.tag_of)
