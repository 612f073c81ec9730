"""From a counter's pulses to its meter's amounts: each is added once, in its direction."""

import math

import numpy as np
from numpy.typing import NDArray

from flowd.engine.signals.status import SignalStatus
from flowd.jit import Struct, StructArray, kernel
from flowd.meters import MAX_OUTPUTS, RANDOM_SOURCE, Flag
from flowd.model import Quality

RATE_FLAGS = Flag.OUTSIDE_CALIBRATION | Flag.REYNOLDS_OUT_OF_RANGE | Flag.CURVE_UNDETERMINED
"""The flags that a meter raises for a rate that is too low or too high."""
_RATE_CONDITIONS = 1 << SignalStatus.RATE_UNCONFIRMED | 1 << SignalStatus.COUNTER_STALLED
_ABSENT = 1 << SignalStatus.HELD | 1 << SignalStatus.COUNTER_SUSPECT


@kernel
def pace_of(rule: Struct, signals: StructArray, reading: Struct) -> Struct:
    """The state of the signal whose rate the reading shows."""
    second = rule.reverse_counter
    return signals[second if second >= 0 and reading.reverse else rule.pacing]


@kernel
def find_span(rule: Struct, signals: StructArray, carried: Struct, reading: Struct) -> None:
    """Pulses that a bad reading cannot convert are carried to the next one that can."""
    pace = pace_of(rule, signals, reading)
    if not rule.by_pulses:
        reading.span = 0.0 if reading.quality == Quality.BAD else pace.span
        return
    has_turned = _follow_contact(rule, signals, carried)
    forward, back = _pulses(rule, signals, carried.contact_is_set)
    if reading.quality == Quality.BAD:
        if forward or back:
            carried.pulses += forward
            carried.reverse_pulses += back
            carried.seconds += pace.span
        return
    reading.span = pace.span
    unattended = pace.unattended
    if not (forward or back):
        return
    own, opposed = (back, forward) if reading.reverse else (forward, back)
    if rule.reverse_counter >= 0:
        unattended = signals[rule.pacing].unattended or signals[rule.reverse_counter].unattended
    if carried.pulses or carried.reverse_pulses:
        waiting = carried.reverse_pulses if reading.reverse else carried.pulses
        opposed += carried.pulses if reading.reverse else carried.reverse_pulses
        reading.span = reading.span * (1 + waiting / own) if own else waiting / abs(pace.value)
        reading.conditions |= 1 << SignalStatus.COUNT_RECOVERED.value
        reading.quality = Quality.UNCERTAIN.value
        unattended |= carried.seconds > rule.max_gap
        carried.pulses = carried.reverse_pulses = carried.seconds = 0.0
    if opposed:
        reading.opposed_span = opposed / abs(pace.value)
    # The flow turned at some time while these pulses came, so their direction is a guess.
    is_guessed = has_turned and pace.condition == SignalStatus.COUNT_RECOVERED
    for output in range(MAX_OUTPUTS):
        # The counter vouches for one output. For the rest, today's p and T stand in.
        rests_on_line = output != rule.counted_output and rule.line_outputs >> output & 1
        if is_guessed or (unattended and rests_on_line):
            reading.substituted[output] = 1.0


@kernel
def judge_pulses(
    rule: Struct, signals: StructArray, carried: Struct, result: Struct, reading: Struct
) -> None:
    """Say by how much gas a counter may be behind, and whether only its rate is in doubt."""
    if not rule.by_pulses:
        return
    pace = pace_of(rule, signals, reading)
    held_back = signals[rule.pacing].held_back
    is_transient = signals[rule.pacing].is_transient
    if rule.reverse_counter >= 0:
        held_back += signals[rule.reverse_counter].held_back
        is_transient |= signals[rule.reverse_counter].is_transient
    reading.by_pulses = True
    reading.is_behind = reading.quality == Quality.BAD or held_back or reading.conditions & _ABSENT
    if reading.quality == Quality.BAD:
        return
    reading.is_transient = _doubts_only_its_rate(rule, is_transient, result, reading)
    for output in range(MAX_OUTPUTS):
        # At rest, only the budget shows what a pulse is worth.
        worth = abs(result.budget[output, RANDOM_SOURCE]) / pace.u_counting
        if pace.value:
            worth = abs(result.value[output] / pace.value)
        if math.isfinite(worth + result.value[output]):
            reading.lump[output] = worth * pace.lump
            reading.newly_held_back[output] = worth * held_back - carried.held_back[output]
            carried.held_back[output] = worth * held_back


@kernel
def _doubts_only_its_rate(rule: Struct, is_changing: bool, result: Struct, reading: Struct) -> bool:
    """A rate that is out of range says nothing of the gas while the flow is changing."""
    flags = result.flags & rule.uncertain_flags & ~(RATE_FLAGS if is_changing else 0)
    is_uncertain = reading.quality == Quality.UNCERTAIN
    return bool(is_uncertain and not (flags or reading.conditions & ~_RATE_CONDITIONS))


@kernel
def add_up_pulses(
    rule: Struct,
    members: NDArray[np.int64],
    reading_status: StructArray,
    result: Struct,
    reading: Struct,
) -> None:
    """As `judge_pulses`, for a bank."""
    reading.by_pulses = True
    reading.is_transient = _doubts_only_its_rate(rule, True, result, reading)
    for member in members:
        own = reading_status[member]
        reading.by_pulses &= own.by_pulses
        reading.is_behind |= own.is_behind
        reading.is_transient &= own.is_transient or own.quality == Quality.GOOD
        for output in range(MAX_OUTPUTS):
            reading.lump[output] = math.hypot(reading.lump[output], own.lump[output])
            reading.newly_held_back[output] += own.newly_held_back[output]


@kernel
def _follow_contact(rule: Struct, signals: StructArray, carried: Struct) -> bool:
    """Whether it has changed since it and the counter were last seen together."""
    if rule.contact < 0 or math.isnan(signals[rule.contact].value + signals[rule.pacing].value):
        return False
    before, carried.contact_is_set = carried.contact_is_set, signals[rule.contact].value != 0
    return bool(before != carried.contact_is_set)


@kernel
def _pulses(rule: Struct, signals: StructArray, contact_is_set: bool) -> tuple[float, float]:
    """Those of this cycle, forward and in reverse."""
    pulses = signals[rule.pacing].pulses
    if rule.contact >= 0 and contact_is_set:
        pulses = -abs(pulses)
    back = max(-pulses, 0.0) if rule.measures_reverse else 0.0
    if rule.reverse_counter >= 0:
        back += abs(signals[rule.reverse_counter].pulses)
    return max(pulses, 0.0), back
