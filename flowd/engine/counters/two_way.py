"""A counter that counts down when the gas flows in reverse.

It has a heading. While that is down, its positions are negated, so that all the rules of a plain
counter hold for it. An old reply also steps back, but then moves on as the flow does. So the
heading turns only when a run of samples keeps moving against it.
"""

import math

from flowd.engine.counters import counting
from flowd.engine.counters.limits import (
    DAY,
    Count,
    allowance,
    is_expected,
    is_nearer_zero,
    may_be_reset,
    shortest_way,
    step_of,
    what_it_would_be,
)
from flowd.engine.counters.rates import FEW, PATIENCE, QUICK
from flowd.engine.signals.status import SignalStatus
from flowd.jit import Struct, kernel

_MOVES_TO_TURN = 2  # After the first step back.
_SAMPLES_AFTER_ABSENCE = 4


@kernel
def take(
    channel: Struct, memory: Struct, count: Count, wait: bool, into: Struct, status: Struct
) -> None:
    """As `counters.take`, but the rate and the pulses are negative while it counts down."""
    if memory.counts_down and not channel.is_two_way:  # Its meter's settings have changed.
        _turn(memory)
    is_usable = channel.is_two_way and not wait and status.condition < SignalStatus.MISSING
    may_be_turning = False
    if is_usable and not math.isnan(memory.counted_at):
        if counting.is_new(memory, count):
            _follow(channel, memory, count, status)
        may_be_turning = _may_be_turning(channel, memory, count)
    seen = _along_heading(memory, count)
    counting.take(channel, memory, seen, wait, into, status)
    if may_be_turning and status.condition == SignalStatus.COUNTER_SUSPECT:
        pulses = shortest_way(channel, memory.last_good, memory.run_last)
        rate = max(pulses / (memory.run_seen_at - memory.counted_at), -channel.max_rate)
        into.value, into.u = rate * channel.scale, 0.0
        into.u_counting = (max(-rate, memory.usual_rate) if memory.lump else -rate) * channel.scale
        status.condition, status.span = SignalStatus.RATE_UNCONFIRMED.value, 0.0
    if memory.counts_down:
        into.value, status.pulses = 0.0 - into.value, 0.0 - status.pulses


@kernel
def _along_heading(memory: Struct, count: Count) -> Count:
    return _negated(count) if memory.counts_down else count


@kernel
def _turn(memory: Struct) -> None:
    memory.counts_down = not memory.counts_down
    memory.last_good, memory.former, memory.shortfall = -memory.last_good, -memory.former, 0.0
    memory.candidate = memory.run_first = math.nan
    memory.verdict = SignalStatus.GOOD.value


@kernel
def _follow(channel: Struct, memory: Struct, count: Count, status: Struct) -> None:
    """Keep track of the run of samples that are not counted yet, and act once it shows its way."""
    seen = _along_heading(memory, count)
    reach = allowance(channel, memory, seen, memory.counted_at)
    if (channel.max_rate * DAY if memory.untimed else reach) >= channel.modulus / 2:
        memory.run_first = math.nan  # Half a turn up looks like half a turn down.
        counting.lose_count(memory, seen)
        return
    if is_expected(channel, memory, seen):
        memory.run_first = math.nan
        return
    before = Count(memory.run_last, memory.run_seen_at, memory.run_window)
    _add_to_run(channel, memory, seen)
    first = Count(memory.run_first, memory.run_at, memory.run_window)
    if not _may_be_reverse_flow(channel, memory, first):
        if memory.run_moves_back >= _MOVES_TO_TURN:
            # It got there by a leap or a reset, and turned. The next samples show that again.
            verdict, memory.run_first = what_it_would_be(channel, memory, first), math.nan
            counting.believe(channel, memory, first, before, verdict, seen, status)
    elif _bears_out_turn(channel, memory, first):
        is_alone = memory.run_samples == 1
        _turn(memory)
        if not is_alone:
            first, before = _negated(first), _negated(before)
            good = SignalStatus.GOOD.value
            counting.believe(channel, memory, first, before, good, _negated(seen), status)


@kernel
def _negated(count: Count) -> Count:
    return Count(-count.position, count.sampled_at, count.window)


@kernel
def _add_to_run(channel: Struct, memory: Struct, seen: Count) -> None:
    goes_on, move = memory.counted_at < memory.run_at and not math.isnan(memory.run_first), 0.0
    if goes_on:
        move = shortest_way(channel, memory.run_last, seen.position)
        is_behind = shortest_way(channel, memory.last_good, seen.position) < 0
        was_behind = shortest_way(channel, memory.last_good, memory.run_first) < 0
        seconds = seen.sampled_at - memory.run_moved_at + seen.window + memory.run_window
        most = channel.max_rate * seconds + step_of(channel, memory, seen)
        goes_on = is_behind == was_behind and abs(move) <= most
    if not goes_on:
        memory.run_first, memory.run_at = seen.position, seen.sampled_at
        memory.run_moved_at, memory.run_samples, memory.run_moves_back = seen.sampled_at, 0, 0
        memory.run_window = 0.0
    elif move:
        memory.run_moved_at = seen.sampled_at
        memory.run_moves_back = max(memory.run_moves_back, 0) + 1 if move < 0 else -1
    memory.run_last, memory.run_seen_at = seen.position, seen.sampled_at
    memory.run_window = max(memory.run_window, seen.window)
    memory.run_samples += 1


@kernel
def _may_be_reverse_flow(channel: Struct, memory: Struct, first: Count) -> bool:
    """Whether gas against the heading can have taken the counter to a run's first sample."""
    behind = -shortest_way(channel, memory.last_good, first.position)
    since = max(memory.changed_at, memory.counted_at - PATIENCE)  # It may be refreshed slowly.
    if not 0 < behind <= allowance(channel, memory, first, since):
        return False
    if _follows_absence(channel, memory) and is_nearer_zero(channel, memory, first):
        return False  # A device that was away may have lost power.
    return not may_be_reset(channel, memory, first, behind)


@kernel
def _follows_absence(channel: Struct, memory: Struct) -> bool:
    is_late = memory.untimed or memory.run_at - memory.counted_at > channel.max_age
    return bool(memory.interrupted and is_late)


@kernel
def _bears_out_turn(channel: Struct, memory: Struct, first: Count) -> bool:
    if memory.run_moves_back >= _MOVES_TO_TURN:
        return True
    behind = -shortest_way(channel, memory.last_good, first.position)
    apart, waited = memory.run_at - memory.counted_at, memory.run_seen_at - memory.run_at
    few, stood = FEW * step_of(channel, memory, first), memory.counted_at > memory.changed_at
    if _follows_absence(channel, memory):
        was_shown_lately = behind <= memory.usual_rate * PATIENCE / 2
        if memory.run_samples >= _SAMPLES_AFTER_ABSENCE and not was_shown_lately:
            return True
    elif memory.run_samples == 1 and not is_nearer_zero(channel, memory, first):
        if math.isnan(memory.usual_rate):  # Its first move gives it its heading.
            return bool(apart > QUICK or not (stood or memory.interrupted))
        # Between the rows of a slow log the flow may turn, and no reply is so old.
        return bool(apart > QUICK and behind <= 2 * memory.usual_rate * apart + few)
    if memory.run_moves_back < 0:
        return False
    if memory.run_moves_back:
        return bool(apart > QUICK or waited >= PATIENCE)
    # One step back, and then it stands. In the midst of a flow that is an old reply, and zero is
    # what a device shows while it starts.
    was_slow = stood or memory.lump <= few or apart > QUICK
    return bool(waited >= PATIENCE and was_slow and (first.position != 0 or behind <= few))


@kernel
def _may_be_turning(channel: Struct, memory: Struct, count: Count) -> bool:
    """A flow that turns is no cause for alarm."""
    if math.isnan(memory.run_first) or memory.run_moves_back < 0:
        return False
    first = Count(memory.run_first, memory.run_at, memory.run_window)
    is_recent = memory.run_seen_at - memory.run_at < PATIENCE and memory.counted_at < memory.run_at
    return bool(is_recent and _may_be_reverse_flow(channel, memory, first))
