"""One cycle of all the counters of a station."""

import math

from flowd.engine.counters.counting import handle, take_sample
from flowd.engine.counters.digits import step_of
from flowd.engine.counters.rates import PATIENCE, ROW
from flowd.engine.counters.states import Event, State
from flowd.engine.signals.status import SignalStatus
from flowd.engine.snapshot import Restart
from flowd.jit import Floats, Struct, StructArray, kernel

_SAME_SAMPLE = 1e-4  # Seconds.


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
    value, age, window = samples
    for s in range(len(value)):
        own = memory[s].counter
        if channels[s].is_counter:
            sample = value[s], clocks[0] - age[s], window[s]
            is_usable = not _lacks_companion(channels[s].counter, inputs)
            inputs[s].value = math.nan
            if _take(channels[s].counter, own, clocks, sample, is_usable, status[s]):
                _publish(channels[s], own, inputs[s], status[s])
                memory[s].last_good = own.count.position
        elif status[s].condition < SignalStatus.MISSING:
            own.state = State.UNREAD.value  # If a reload makes it a counter, it starts afresh.
    for s in range(len(value)):
        partner = channels[s].counter.partner
        if channels[s].is_counter and partner >= 0:
            _give_way(memory[s].counter, memory[partner].counter, inputs[s], status[s])


@kernel
def _lacks_companion(counter: Struct, inputs: StructArray) -> bool:
    lacks = False
    for column in counter.companions:
        lacks |= column >= 0 and math.isnan(inputs[column].value)
    return lacks


@kernel
def _take(
    counter: Struct,
    memory: Struct,
    clocks: tuple[float, float, int],
    sample: tuple[float, float, float],
    is_usable: bool,
    status: Struct,
) -> bool:
    """Give the cycle's events to the counter, and tell whether it has anything to show."""
    _, interval, restart = clocks
    latest = memory.latest
    memory.counts_down &= counter.is_two_way  # Its meter's settings may have changed.
    if restart != Restart.NO or math.isnan(interval):
        handle(counter, memory, Event.ABSENT, status)
        memory.untimed |= restart == Restart.MACHINE
        memory.shown.rate = math.nan
    if not is_usable or status.condition >= SignalStatus.MISSING:
        handle(counter, memory, Event.ABSENT, status)
        return False
    if memory.state == State.UNREAD or sample[1] - latest.time >= _SAME_SAMPLE:
        apart = sample[1] - latest.time if memory.state != State.UNREAD else 0.0
        latest.is_row = apart > ROW and (latest.is_row or not memory.interrupted)
        latest.position, latest.time, latest.window = sample
        take_sample(counter, memory, status)
        if apart > 1.5 * interval and memory.shown.verdict == SignalStatus.GOOD:
            # Cycles end between its polls.
            memory.shown.lump = max(memory.shown.lump, status.pulses)
        return True
    # The rate stands, but counts for no time: its pulses arrive with the next sample.
    if status.condition == SignalStatus.HELD:
        handle(counter, memory, Event.ABSENT, status)
    if math.isnan(memory.shown.rate) and memory.shown.verdict < SignalStatus.MISSING:
        memory.shown.verdict = SignalStatus.COUNTER_START.value
    return True


@kernel
def _publish(channel: Struct, memory: Struct, into: Struct, status: Struct) -> None:
    """A counter's input is a rate, and its span is such that their product is the pulses."""
    shown = memory.shown
    if status.pulses:
        status.span = status.pulses / shown.rate
    elif shown.rate != 0:
        status.span = 0.0
    scale = -channel.scale if memory.counts_down else channel.scale
    into.value = shown.rate * scale + 0.0  # Not -0.
    into.u = math.hypot(channel.u_relative * into.value, channel.u_absolute / shown.seconds)
    into.u_counting = shown.u * channel.scale
    status.u_counting = into.u_counting
    status.pulses *= scale
    status.lump = max(step_of(channel.counter, memory), shown.lump) * channel.scale
    status.held_back = shown.held_back * channel.scale
    status.is_transient = _is_transient(memory)
    status.condition = max(status.condition, shown.verdict)
    if status.untimed:
        shown.rate = math.nan


@kernel
def _is_transient(memory: Struct) -> bool:
    """Whether the flow is starting, stopping or changing, so that the rate says little of it."""
    shown = memory.shown
    now = memory.latest.time
    if shown.verdict == SignalStatus.GOOD or shown.is_overdue:
        shown.good_at = now
        return bool(shown.is_overdue)
    return bool(now - shown.good_at <= PATIENCE + 8 * min(memory.change.period, ROW))


@kernel
def _give_way(memory: Struct, partner: Struct, into: Struct, status: Struct) -> None:
    """A counter that stands while that of the other direction moves has not stalled."""
    is_idle = status.condition in (SignalStatus.GOOD.value, SignalStatus.COUNTER_STALLED.value)
    has_turned = partner.change.time > memory.change.time and partner.change.rate > 0
    if is_idle and has_turned and not status.pulses and not math.isnan(into.value):
        into.value = 0.0
        status.condition = SignalStatus.GOOD.value
        status.held_back = 0.0
