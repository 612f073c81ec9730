"""For how long a meter's flowrates count, so that each pulse is added once, in its direction."""

import math

from flowd.engine.signals.status import SignalStatus
from flowd.jit import Struct, StructArray, kernel
from flowd.meters import MAX_OUTPUTS
from flowd.model import Quality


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
    reading.span, reading.in_lumps, unattended = pace.span, pace.in_lumps, pace.unattended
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
        reading.quality, reading.in_lumps = Quality.UNCERTAIN.value, False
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
