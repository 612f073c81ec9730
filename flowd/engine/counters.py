"""From a pulse counter's positions to rates, through wraps, resets and absences."""

import math
from typing import NamedTuple

from flowd.engine.snapshot import Restart
from flowd.engine.status import SignalStatus
from flowd.jit import Struct, StructArray, kernel

_SAME_SAMPLE = 1e-4  # Seconds.
_DAY = 86400.0


class Count(NamedTuple):
    position: float
    sampled_at: float
    window: float


@kernel
def note_any_break(memory: Struct, restart: int, interval: float) -> None:
    """Pulses count across a restart of flowd. Across any other gap, nothing does."""
    if restart != Restart.NO:
        memory.interrupted, memory.rate = True, math.nan
        memory.untimed |= restart == Restart.MACHINE
    elif math.isnan(interval):
        memory.counted_at = math.nan


@kernel
def must_wait(channel: Struct, inputs: StructArray) -> bool:
    """Whether pulses taken now would be lost, for want of a pressure or a temperature."""
    first, second = channel.companions[0], channel.companions[1]
    return bool(first >= 0 and math.isnan(inputs[first].value + inputs[second].value))


@kernel
def take(
    channel: Struct, memory: Struct, count: Count, wait: bool, into: Struct, status: Struct
) -> None:
    """A counter's input is its rate between its last two samples, in Hz."""
    position, sampled_at, window = count
    into.value = math.nan
    if wait or status.condition >= SignalStatus.MISSING:
        memory.interrupted = True
        return
    duration = sampled_at - memory.counted_at
    if duration < _SAME_SAMPLE:
        # The rate stands, but counts for no time: its pulses arrive with the next sample.
        memory.interrupted |= status.condition == SignalStatus.HELD
        into.value, into.u, into.u_counting = memory.rate, memory.u_rate, memory.u_counting
        if math.isnan(memory.rate):
            status.condition = SignalStatus.COUNTER_START.value
        return

    step = max(channel.count_step, channel.count_precision * abs(position))
    most = channel.max_rate * (_longest_absence(channel) if memory.untimed else duration) + step
    pulses, verdict = _pulses_since(channel, memory, position, most)
    status.condition = max(status.condition, verdict)
    if memory.untimed:
        # The curve is read at an ordinary flow. The wall clock must have no say in a total.
        status.untimed, duration = True, max(pulses, step) / (channel.max_rate / 4)
    status.unattended = memory.untimed or (memory.interrupted and duration > channel.max_gap)
    status.span = 0.0 if math.isnan(pulses) else duration

    into.value = pulses * channel.scale / duration
    into.u = math.hypot(channel.u_relative * into.value, channel.u_absolute / duration)
    # Two rectangular errors at each end of the interval: it cuts a pulse, at a vague instant.
    whole_pulses = math.sqrt(2) * step * channel.scale
    vague_instants = into.value * math.hypot(window, memory.window)
    into.u_counting = math.hypot(whole_pulses, vague_instants) / math.sqrt(12) / duration
    memory.rate = math.nan if memory.untimed else into.value
    memory.u_rate, memory.u_counting = into.u, into.u_counting
    memory.last_good, memory.counted_at, memory.window = position, sampled_at, window
    memory.interrupted = memory.untimed = False


@kernel
def _longest_absence(channel: Struct) -> float:
    """What to allow for when the time is unknown: up to a month, and at least a day."""
    half_a_turn: float = channel.modulus / channel.max_rate / 2
    return max(min(half_a_turn, 30 * _DAY), _DAY)


@kernel
def _pulses_since(
    channel: Struct, memory: Struct, position: float, most: float
) -> tuple[float, int]:
    """The pulses since the last sample, if at `most` so many can have come, and a SignalStatus."""
    if math.isnan(memory.counted_at):
        return math.nan, SignalStatus.COUNTER_START.value
    if most >= channel.modulus:
        return math.nan, SignalStatus.COUNTER_AMBIGUOUS.value
    pulses = position - memory.last_good
    if pulses > most:
        return math.nan, SignalStatus.COUNTER_JUMP.value
    if pulses < 0:
        pulses += channel.modulus
        if not 0 < pulses <= most:
            return math.nan, SignalStatus.COUNTER_RESET.value
        # A device that was away may have lost power, and a reset can look like a wrap.
        if memory.interrupted and most > channel.modulus / 100:
            return math.nan, SignalStatus.COUNTER_AMBIGUOUS.value
    return (
        pulses,
        SignalStatus.COUNT_RECOVERED.value if memory.interrupted else SignalStatus.GOOD.value,
    )
