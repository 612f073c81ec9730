"""How far a counter has moved, can have moved and is likely to have, and so what happened to it."""

import math

import numpy as np

from flowd.engine.counters.digits import step_of
from flowd.engine.counters.rates import FEW, PATIENCE
from flowd.engine.signals.status import SignalStatus
from flowd.jit import Struct, kernel

FITS = 2.2
"""So many times the flow still fits it. A scan that beats with the polls can double an advance."""
_HOUR, _DAY = 3600.0, 86400.0


@kernel
def advance(counter: Struct, memory: Struct, start: Struct, end: Struct) -> float:
    """The pulses from one sample to another along the heading, through a wrap if need be."""
    pulses: float = (end.position - start.position) * (-1 if memory.counts_down else 1)
    if pulses >= 0:
        return pulses
    if min(start.position, end.position) >= 0:
        highest = max(start.position, end.position) / counter.scale
        decade: float = counter.scale * 10.0 ** math.floor(math.log10(highest) + 1)
        if decade + pulses <= decade / 10 and 999 * counter.scale < decade < counter.modulus:
            return decade + pulses
    return pulses + counter.modulus if pulses + counter.modulus > 0 else math.inf


@kernel
def decade_passed(counter: Struct, memory: Struct, sample: Struct) -> float:
    """The power of ten at which the count wraps on its way to a sample, or 0."""
    pulses = advance(counter, memory, memory.count, sample)
    fall: float = abs(sample.position - memory.count.position)
    is_decimal = pulses < fall and pulses + fall < 0.999 * counter.modulus
    return pulses + fall if is_decimal else 0.0


@kernel
def flow_of(run: Struct) -> float:
    return float(run.rate) if run.moves else 0.0


@kernel
def flow_around(memory: Struct, later_flow: float) -> float:
    """The greater of the rates before and after a gap in the believed samples."""
    return float(memory.change.rate) if memory.change.rate > later_flow else later_flow


@kernel
def lag_at(memory: Struct, sample: Struct) -> float:
    return float(memory.lag) if sample.time < memory.lagging_until else 0.0


@kernel
def few_pulses(counter: Struct, memory: Struct) -> float:
    return (FEW + 1) * step_of(counter, memory)


@kernel
def reach_since(
    counter: Struct, memory: Struct, sample: Struct, since: float, flow: float
) -> float:
    """The most pulses that can have come from then until a sample."""
    seconds = sample.time - since + sample.window + memory.count.window
    if memory.untimed:  # Up to a month, and at least a day.
        seconds = max(min(counter.modulus / counter.max_rate / 2, 30 * _DAY), _DAY)
    fastest = min(counter.max_rate + 2 * flow, counter.ceiling)
    return float(fastest * seconds + step_of(counter, memory))


@kernel
def likely(counter: Struct, memory: Struct, sample: Struct, later_flow: float) -> float:
    """The most pulses from the count to a sample that still fit the flow."""
    flow = flow_around(memory, later_flow)
    if sample.is_row:
        flow = max(flow, memory.history.peak)
    has_stopped = memory.count.time - memory.change.time > 2 * memory.change.period
    since = memory.count.time if has_stopped else memory.change.time
    return float(FITS * flow * (sample.time - since) + few_pulses(counter, memory))


@kernel
def may_have_gone_round(counter: Struct, memory: Struct) -> bool:
    """Whether a whole turn could be hidden. Half a turn up looks like half a turn down."""
    sample = memory.latest
    most = reach_since(counter, memory, sample, memory.count.time, 0.0)
    if memory.untimed:
        most = counter.max_rate * _DAY
    elif memory.change.rate > counter.max_rate:
        most *= memory.change.rate / counter.max_rate
    return bool(most >= (counter.modulus / 2 if counter.is_two_way else counter.modulus))


@kernel
def cause_of(counter: Struct, memory: Struct, sample: Struct, later_flow: float) -> int:
    """If a sample is true: GOOD if pulses led to it, and else the SignalStatus of what happened."""
    count = memory.count
    pulses = advance(counter, memory, count, sample)
    if pulses == 0:
        return SignalStatus.GOOD.value
    has_fallen = (sample.position < count.position) != memory.counts_down
    broken = SignalStatus.COUNTER_RESET.value if has_fallen else SignalStatus.COUNTER_JUMP.value
    if counter.is_two_way and drops_to_zero(counter, memory, sample, pulses):
        return SignalStatus.COUNTER_RESET.value
    if counter.is_two_way and pulses > counter.modulus / 2:
        return broken
    flow = flow_around(memory, later_flow)
    most = reach_since(counter, memory, sample, count.time, flow)
    most += min(2 * flow, counter.ceiling) * lag_at(memory, sample)
    if pulses > most:
        # A register that stood still may be catching up, but not on a long stop's worth.
        stood = count.time - memory.change.time
        most += max(counter.max_rate * min(stood, _HOUR), min(2 * flow, counter.ceiling) * stood)
        if most >= counter.modulus:
            return SignalStatus.COUNTER_AMBIGUOUS.value
    if pulses > most:
        return broken
    if not has_fallen or _is_wrap(counter, memory, sample, pulses, later_flow):
        return SignalStatus.GOOD.value
    is_far = memory.untimed or pulses > counter.modulus / 100
    if is_far and not decade_passed(counter, memory, sample):
        return SignalStatus.COUNTER_AMBIGUOUS.value
    return SignalStatus.COUNTER_RESET.value


@kernel
def _is_wrap(
    counter: Struct, memory: Struct, sample: Struct, pulses: float, later_flow: float
) -> bool:
    """Whether a fall that is within the counter's reach also fits the flow."""
    if memory.untimed:
        return False
    flow = flow_around(memory, later_flow)
    most = likely(counter, memory, sample, later_flow)
    decade = decade_passed(counter, memory, sample)
    if decade:  # A totaliser that restarts each day may happen to be near one.
        expected = flow * (sample.time - memory.count.time)
        beats_restart = abs(pulses - expected) <= abs(sample.position - expected)
        is_likelier = (beats_restart or pulses <= decade / 100) and not is_daily(memory, sample)
        return bool(pulses <= most and is_likelier)
    # The register may be catching up on a stall or on old replies.
    share = pulses / flow / (sample.time - memory.change.time + lag_at(memory, sample))
    if pulses <= most or 0.95 < share < 1.05:
        return True
    may_be_reset = abs(sample.position) <= most and flow > 0
    return bool((share <= 2 or pulses <= counter.modulus / 100) and not may_be_reset)


@kernel
def is_daily(memory: Struct, sample: Struct) -> bool:
    """Whether a sample comes whole days after the last reset, but for a change of the clocks."""
    since = sample.time - memory.reset_at
    slack = _HOUR + sample.time - memory.count.time
    return bool(since > _DAY / 2 and abs(since - _DAY * np.rint(since / _DAY)) < slack)


@kernel
def shortest_way(counter: Struct, pulses: float) -> float:
    return float(pulses - counter.modulus * np.rint(pulses / counter.modulus))


@kernel
def is_nearer_zero(counter: Struct, memory: Struct, sample: Struct) -> bool:
    """Whether a sample is nearer to zero than to the count."""
    count = abs(shortest_way(counter, memory.count.position))
    return abs(shortest_way(counter, sample.position)) < count / 2


@kernel
def shows_blank(counter: Struct, sample: Struct) -> bool:
    """All noughts or all ones, which is what a device shows while it starts or fails."""
    return bool(sample.position in (0.0, -counter.scale, counter.modulus - counter.scale))


@kernel
def drops_to_zero(counter: Struct, memory: Struct, sample: Struct, pulses: float) -> bool:
    """For a two-way counter: whether it went towards zero faster than the gas flowed."""
    most = counter.max_rate * min(sample.time - memory.count.time, 5.0)
    if memory.count.time - memory.change.time < PATIENCE and not memory.untimed:
        most += likely(counter, memory, sample, 0.0)
    return pulses > most + few_pulses(counter, memory) and is_nearer_zero(counter, memory, sample)
