"""How far a counter can have moved, and how far it is likely to have."""

import math
from typing import NamedTuple

import numpy as np

from flowd.engine.counters import rates
from flowd.engine.counters.rates import FEW, PATIENCE, QUICK
from flowd.engine.signals.status import SignalStatus
from flowd.jit import Struct, kernel

_HOUR, DAY = 3600.0, 86400.0
_CATCHES_UP_WITHIN, _FEW_SECONDS = 600.0, 5.0  # Seconds.
_FINEST = 1e-9


class Count(NamedTuple):
    position: float
    sampled_at: float
    window: float


@kernel
def note_shortfall(channel: Struct, memory: Struct, pulses: float, now: float) -> None:
    """What old replies have held back may come later, on top of a sample's own pulses."""
    seconds = now - memory.changed_at
    expected = memory.usual_rate * min(seconds, _HOUR)
    if not now < memory.shortfall_until:
        memory.shortfall = 0.0
    if (
        pulses < 0.9 * expected - (memory.resolution or channel.count_step)
        or memory.verdict == SignalStatus.COUNTER_SUSPECT
    ):
        possible = max(channel.max_rate * min(seconds, PATIENCE), expected)
        memory.shortfall += max(possible - pulses, 0.0)
        memory.shortfall_until = now + _CATCHES_UP_WITHIN
    memory.shortfall = min(memory.shortfall, channel.modulus / 8, channel.max_rate * _HOUR)
    memory.shortfall -= min(max(pulses - channel.max_rate * seconds, 0.0), memory.shortfall)


@kernel
def step_of(channel: Struct, memory: Struct, count: Count) -> float:
    """The least by which it can move."""
    step = memory.resolution or channel.count_step
    return float(max(step, channel.count_precision * abs(count.position)))


@kernel
def note_resolution(channel: Struct, memory: Struct, position: float) -> None:
    """A totaliser moves by its last decimal place, which only its values show."""
    step = memory.resolution or channel.count_step
    slack = max(channel.count_precision, 1e-14) * abs(position)
    while (
        step > _FINEST * channel.count_step
        and abs(position - step * np.rint(position / step)) > slack
    ):
        step /= 10
    memory.resolution = step


@kernel
def shortest_way(channel: Struct, start: float, position: float) -> float:
    """The pulses from one position to another: negative if they are fewer backwards."""
    pulses = position - start
    return float(pulses - channel.modulus * np.rint(pulses / channel.modulus))


@kernel
def is_nearer_zero(channel: Struct, memory: Struct, count: Count) -> bool:
    """Whether a sample is nearer to zero than to the count."""
    now, before = (
        shortest_way(channel, 0.0, count.position),
        shortest_way(channel, 0.0, memory.last_good),
    )
    return abs(now) < abs(before) / 2


@kernel
def may_be_reset(channel: Struct, memory: Struct, count: Count, pulses: float) -> bool:
    """For a two-way counter: whether it fell towards zero faster than the gas flowed."""
    apart, stood = count.sampled_at - memory.counted_at, memory.counted_at - memory.changed_at
    most = channel.max_rate * min(apart, _FEW_SECONDS) + FEW * step_of(channel, memory, count)
    if stood < PATIENCE and not (memory.untimed or math.isnan(memory.usual_rate)):
        most += 2 * memory.usual_rate * (apart + stood)
    return bool(pulses > most and is_nearer_zero(channel, memory, count))


@kernel
def ahead(channel: Struct, start: float, position: float) -> float:
    """The pulses from one position to another, through a wrap if need be."""
    pulses = position - start
    if pulses < 0:
        pulses += channel.modulus
        return pulses if pulses > 0 else math.inf
    return pulses


@kernel
def allowance(channel: Struct, memory: Struct, count: Count, since: float) -> float:
    """The most pulses that can have come from then until this sample."""
    seconds = count.sampled_at - since + count.window + memory.window
    if memory.untimed:  # Up to a month, and at least a day.
        seconds = max(min(channel.modulus / channel.max_rate / 2, 30 * DAY), DAY)
    return float(channel.max_rate * seconds + step_of(channel, memory, count))


@kernel
def is_expected(channel: Struct, memory: Struct, count: Count) -> bool:
    """Whether a sample can be counted without waiting for the next."""
    pulses = ahead(channel, memory.last_good, count.position)
    if allowance(channel, memory, count, memory.counted_at) >= channel.modulus:
        return False
    if pulses == 0:
        return True
    if what_it_would_be(channel, memory, count) != SignalStatus.GOOD:
        return False
    if count.sampled_at - memory.counted_at > QUICK and not memory.interrupted:
        return True  # Between the rows of a slow log, the flow may do anything.
    return _fits_the_flow(channel, memory, count, pulses)


@kernel
def _fits_the_flow(channel: Struct, memory: Struct, count: Count, pulses: float) -> bool:
    few = (FEW + 1) * step_of(channel, memory, count)
    seconds, stood = count.sampled_at - memory.changed_at, memory.counted_at - memory.changed_at
    if pulses <= few:
        return True
    if memory.untimed:
        return False
    if math.isnan(memory.usual_rate):
        return not (stood > 0 or memory.interrupted)
    expected = memory.usual_rate * seconds
    doubted = memory.interrupted or not math.isnan(memory.candidate)
    if doubted or stood > rates.usual_wait(memory, count.sampled_at):
        # The flow was out of sight, and may have been anything. A steady one is no coincidence.
        close = 0.02 * expected + memory.usual_rate / 2 + few
        return bool(stood < PATIENCE and abs(pulses - expected) <= close)
    return bool(pulses <= 2 * expected + few)


@kernel
def what_it_would_be(channel: Struct, memory: Struct, count: Count) -> int:
    """If a sample is true: GOOD if pulses led to it, and else the SignalStatus of what happened."""
    pulses = ahead(channel, memory.last_good, count.position)
    most = allowance(channel, memory, count, memory.counted_at)
    has_fallen = (count.position < memory.last_good) != memory.counts_down
    broken = SignalStatus.COUNTER_RESET.value if has_fallen else SignalStatus.COUNTER_JUMP.value
    if channel.is_two_way and may_be_reset(channel, memory, count, pulses):
        return SignalStatus.COUNTER_RESET.value
    if channel.is_two_way and pulses > channel.modulus / 2:
        return broken
    if count.sampled_at < memory.shortfall_until:
        most += memory.shortfall
    if pulses > most:
        # A register that stood still may be catching up, but not on a long stop's worth.
        stood = memory.counted_at - memory.changed_at
        owed = channel.max_rate * min(stood, _HOUR)
        if 2 * memory.usual_rate * stood > owed:
            owed = min(2 * memory.usual_rate, channel.max_rate) * stood
        most += owed
        if most >= channel.modulus:
            return SignalStatus.COUNTER_AMBIGUOUS.value
    fell = count.position < memory.last_good
    if pulses > most:
        return broken
    # A device that was away may have lost power, and a reset can look like a wrap.
    away = memory.interrupted or pulses > allowance(channel, memory, count, memory.counted_at)
    if fell and away and (most if memory.untimed else pulses) > channel.modulus / 100:
        expected = memory.usual_rate * (count.sampled_at - memory.changed_at)
        if memory.untimed or not pulses <= 2 * expected + FEW * step_of(channel, memory, count):
            return SignalStatus.COUNTER_AMBIGUOUS.value
    return SignalStatus.GOOD.value
