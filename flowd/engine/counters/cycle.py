"""One cycle of all the counters of a station."""

import math

from flowd.engine.counters import counting, two_way
from flowd.engine.counters.channels import lacks_companion
from flowd.engine.counters.limits import Count, note_resolution
from flowd.engine.signals.status import SignalStatus
from flowd.jit import Floats, Struct, StructArray, kernel


@kernel
def take_counts(
    channels: StructArray,
    memory: StructArray,
    clocks: tuple[float, float, int],
    samples: tuple[Floats, Floats, Floats],
    inputs: StructArray,
    status: StructArray,
) -> None:
    """Fill in each counter's input and status. All other signals have theirs already.

    `clocks` are the row's elapsed time, its interval and its Restart. `samples` are the value, the
    age and the window of each physical signal.
    """
    elapsed, interval, restart = clocks
    value, age, window = samples
    for s in range(len(value)):
        is_valid = status[s].condition < SignalStatus.MISSING
        if channels[s].is_counter:
            counting.note_any_break(memory[s], restart, interval)
            count = Count(value[s], elapsed - age[s], window[s])
            if channels[s].has_decimals and is_valid:
                note_resolution(channels[s], memory[s], count.position)
            wait = lacks_companion(channels[s], inputs)
            two_way.take(channels[s], memory[s], count, wait, inputs[s], status[s])
        elif is_valid:  # If a reload makes it a counter, it starts afresh.
            memory[s].counted_at = math.nan
    for s in range(len(value)):
        if channels[s].is_counter and channels[s].partner >= 0:
            _give_way(memory[s], memory[channels[s].partner], inputs[s], status[s])


@kernel
def _give_way(memory: Struct, partner: Struct, into: Struct, status: Struct) -> None:
    """A counter that stands while that of the other direction moves has not stalled."""
    is_idle = status.condition in (SignalStatus.GOOD.value, SignalStatus.COUNTER_STALLED.value)
    has_turned = partner.changed_at > memory.changed_at and partner.usual_rate > 0
    if is_idle and has_turned and not status.pulses:
        into.value, status.condition = 0.0, SignalStatus.GOOD.value
