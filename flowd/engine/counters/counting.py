"""Which of a counter's samples to believe, so that every pulse is counted once.

The count stands at `last_good`, and only a believed sample moves it. A sample that the counter
cannot have reached, or that is far ahead of the flow, is a candidate until later samples bear it
out. If they come back to the count instead, it was false and has cost nothing. After a reset the
former count is carried along, in case the device returns to it.
"""

import math

from flowd.engine.counters import rates
from flowd.engine.counters.limits import (
    Count,
    ahead,
    allowance,
    is_expected,
    note_shortfall,
    step_of,
    what_it_would_be,
)
from flowd.engine.counters.rates import PATIENCE
from flowd.engine.signals.status import SignalStatus
from flowd.engine.snapshot import Restart
from flowd.jit import Struct, kernel

_SAME_SAMPLE = 1e-4  # Seconds.
# Old replies move on too, so a short step back is a reset only after so many seconds and moves.
_LAG_TIME, _LAG_MOVES = 10.0, 5


@kernel
def note_any_break(memory: Struct, restart: int, interval: float) -> None:
    """The counter goes on while flowd is not looking."""
    if restart != Restart.NO or math.isnan(interval):
        memory.interrupted, memory.rate = True, math.nan
        memory.untimed |= restart == Restart.MACHINE


@kernel
def take(
    channel: Struct, memory: Struct, count: Count, wait: bool, into: Struct, status: Struct
) -> None:
    """A counter's input is a rate in Hz, and its span is such that their product is the pulses."""
    into.value = math.nan
    if wait or status.condition >= SignalStatus.MISSING:
        memory.interrupted = True
        return
    if math.isnan(memory.counted_at):
        memory.candidate = memory.former = memory.usual_rate = memory.rate = math.nan
        memory.lump = memory.shortfall = memory.period = 0.0
        _count_from(memory, count, SignalStatus.COUNTER_START.value)
    elif not is_new(memory, count):
        # The rate stands, but counts for no time: its pulses arrive with the next sample.
        memory.interrupted |= status.condition == SignalStatus.HELD
        if math.isnan(memory.rate) and memory.verdict < SignalStatus.MISSING:
            memory.verdict = SignalStatus.COUNTER_START.value
    elif not is_expected(channel, memory, count) and _bears_out_candidate(channel, memory, count):
        _believe_candidate(channel, memory, count, status)
    else:
        _weigh(channel, memory, count, _seconds_waited(memory, count), status)
    status.condition = max(status.condition, memory.verdict)
    into.value = memory.rate
    into.u, into.u_counting = memory.u_rate, memory.u_counting
    if status.pulses > 0:
        status.span = status.pulses / memory.rate
    elif memory.rate != 0:
        status.span = 0.0
    status.in_lumps = not status.pulses or count.sampled_at < memory.in_lumps_until
    if status.untimed:
        memory.rate = math.nan


@kernel
def is_new(memory: Struct, count: Count) -> bool:
    last = memory.counted_at if math.isnan(memory.candidate) else memory.candidate_seen_at
    return not count.sampled_at - last < _SAME_SAMPLE


@kernel
def lose_count(memory: Struct, count: Count) -> None:
    memory.candidate = memory.former = memory.rate = math.nan
    _count_from(memory, count, SignalStatus.COUNTER_AMBIGUOUS.value)


@kernel
def believe(
    channel: Struct,
    memory: Struct,
    first: Count,
    last: Count,
    verdict: int,
    count: Count,
    status: Struct,
) -> None:
    """Believe a run of samples from `first` to `last`, and go on to this one."""
    memory.first_candidate, memory.candidate_at = first.position, first.sampled_at
    memory.candidate, memory.candidate_seen_at = last.position, last.sampled_at
    memory.candidate_window, memory.candidate_verdict = max(first.window, last.window), verdict
    _believe_candidate(channel, memory, count, status)


@kernel
def _count_from(memory: Struct, count: Count, verdict: int) -> None:
    memory.last_good, memory.counted_at, memory.window = count
    memory.changed_at, memory.vague_by, memory.verdict = count.sampled_at, count.window, verdict
    memory.interrupted = memory.untimed = False


@kernel
def _weigh(channel: Struct, memory: Struct, count: Count, waited: float, status: Struct) -> None:
    """Count a sample, or make it the candidate."""
    if is_expected(channel, memory, count):
        memory.interrupted |= not math.isnan(memory.candidate)
        memory.candidate = math.nan
        _advance(channel, memory, count, waited, status)
        return
    if allowance(channel, memory, count, memory.counted_at) >= channel.modulus:
        lose_count(memory, count)
        return
    if not _follows_candidate(channel, memory, count):
        memory.first_candidate, memory.candidate_at = count.position, count.sampled_at
        memory.candidate_verdict = what_it_would_be(channel, memory, count)
        memory.moves, memory.stands, memory.candidate_window = 0, 0, 0.0
    memory.candidate, memory.candidate_seen_at = count.position, count.sampled_at
    memory.candidate_window = max(memory.candidate_window, count.window)
    if memory.candidate_verdict == SignalStatus.GOOD:
        pulses = ahead(channel, memory.last_good, count.position)
        rates.show_unconfirmed(channel, memory, pulses, count.sampled_at)
        return
    memory.verdict = SignalStatus.COUNTER_SUSPECT.value
    if memory.stands and count.sampled_at - memory.candidate_at > PATIENCE:
        # It has come to rest a little short of the count, which it must pass before more is added.
        memory.rate, memory.verdict = 0.0, SignalStatus.GOOD.value
        if memory.moves:
            memory.verdict = SignalStatus.COUNTER_SUSPECT.value
    elif count.sampled_at - memory.counted_at > channel.max_age:
        memory.rate = math.nan


@kernel
def _seconds_waited(memory: Struct, count: Count) -> float:
    """If a sample only repeats the candidate, the counter got there at some time during the run."""
    if count.position != memory.candidate:
        return 0.0
    return float(count.sampled_at - memory.candidate_at + memory.candidate_window / 2)


@kernel
def _advance(channel: Struct, memory: Struct, count: Count, waited: float, status: Struct) -> None:
    pulses = ahead(channel, memory.last_good, count.position)
    step = step_of(channel, memory, count)
    if pulses:
        note_shortfall(channel, memory, pulses, count.sampled_at)
        window = max(count.window, 2 * waited)
        rates.show_pulses(channel, memory, pulses, step, count.sampled_at, window, status)
        status.pulses += pulses * channel.scale
        memory.former += pulses
    else:
        rates.show_standstill(channel, memory, step, count.sampled_at)
        status.span = 0.0 if memory.untimed else count.sampled_at - memory.counted_at
    memory.last_good, memory.counted_at, memory.window = count
    memory.interrupted = memory.untimed = False


@kernel
def _returns_to_former_count(channel: Struct, memory: Struct, count: Count) -> bool:
    """Whether what passed for a reset or a jump was only a run of false samples."""
    if math.isnan(memory.former):
        return False
    memory.former -= channel.modulus * round((memory.former - count.position) / channel.modulus)
    off, moved = abs(count.position - memory.former), abs(count.position - memory.last_good)
    most = allowance(channel, memory, count, memory.changed_at - memory.unseen_for)
    most += memory.shortfall
    nearer = 2 * off < min(moved, channel.modulus - moved)
    return bool(nearer and off <= most < channel.modulus / 2 and not memory.untimed)


@kernel
def _follows_candidate(channel: Struct, memory: Struct, count: Count) -> bool:
    if math.isnan(memory.candidate):
        return False
    was_behind = ahead(channel, memory.last_good, memory.candidate) > channel.modulus * 3 / 4
    if was_behind and ahead(channel, memory.last_good, count.position) < channel.modulus / 4:
        return False  # It has passed the count again.
    # A register that is refreshed slowly moves by all that has come since it last did.
    since = memory.candidate_at if memory.stands else memory.candidate_seen_at
    seconds = count.sampled_at - since + count.window + memory.candidate_window
    most = channel.max_rate * seconds + step_of(channel, memory, count)
    return bool(ahead(channel, memory.candidate, count.position) <= most)


@kernel
def _first_of_candidate(memory: Struct) -> Count:
    return Count(memory.first_candidate, memory.candidate_at, memory.candidate_window)


@kernel
def _bears_out_candidate(channel: Struct, memory: Struct, count: Count) -> bool:
    if not _follows_candidate(channel, memory, count):
        return False
    moved = count.position != memory.candidate
    memory.moves += moved
    memory.stands += not moved
    waited, verdict = count.sampled_at - memory.candidate_at, memory.candidate_verdict
    first = _first_of_candidate(memory)
    if verdict == SignalStatus.GOOD:
        # A leap that neither the flow before it nor the flow after it explains takes more proof.
        leap = ahead(channel, memory.last_good, first.position)
        flow = ahead(channel, first.position, count.position) / waited
        if memory.usual_rate > flow:
            flow = memory.usual_rate
        most = allowance(channel, memory, first, memory.changed_at)
        if not memory.untimed:
            most = min(most, 2 * flow * (first.sampled_at - memory.changed_at))
        moves_needed = 1 if leap <= most else 3
        # Zero is what a device shows while it starts, so repeating it proves nothing.
        has_stood = memory.stands > moves_needed and (count.position != 0 or waited > PATIENCE)
        return bool(memory.moves >= moves_needed or has_stood)
    recently = allowance(channel, memory, first, memory.counted_at)
    from_zero = 0 <= first.position <= recently and first.position < memory.last_good / 2
    behind = ahead(channel, first.position, memory.last_good)
    if behind <= min(recently + channel.max_rate * PATIENCE, channel.modulus / 4) and not from_zero:
        if _returns_to_former_count(channel, memory, first):
            return bool(moved)
        if behind <= memory.lump:
            return False  # It was the last change that was too great.
        was_shown_lately = behind <= memory.usual_rate * PATIENCE / 2
        needed = PATIENCE if was_shown_lately else _LAG_TIME
        return bool(moved and memory.moves >= _LAG_MOVES and waited >= needed)
    return bool(moved or waited > PATIENCE)


@kernel
def _believe_candidate(channel: Struct, memory: Struct, count: Count, status: Struct) -> None:
    """Count up to the candidate, or afresh from it, and then on to this sample."""
    first = _first_of_candidate(memory)
    verdict, stood_until = memory.candidate_verdict, memory.candidate_seen_at
    if _returns_to_former_count(channel, memory, first):
        memory.last_good, memory.former = memory.former, math.nan
        memory.changed_at -= memory.unseen_for
        memory.interrupted, verdict = True, SignalStatus.GOOD.value
        if ahead(channel, memory.last_good, first.position) > channel.modulus / 2:
            memory.candidate = math.nan  # Too much was counted meanwhile. It must pass that first.
            _weigh(channel, memory, count, 0.0, status)
            return
    if verdict == SignalStatus.GOOD:
        _advance(channel, memory, first, 0.0, status)
        verdict = memory.verdict if memory.verdict == SignalStatus.COUNT_RECOVERED else verdict
    else:
        memory.former, memory.unseen_for = memory.last_good, first.sampled_at - memory.changed_at
        _count_from(memory, first, verdict)
    if memory.candidate == first.position:
        memory.counted_at = stood_until
    rate, u_rate, u_counting, counted = memory.rate, memory.u_rate, memory.u_counting, status.pulses
    waited, memory.candidate = _seconds_waited(memory, count), math.nan
    _weigh(channel, memory, count, waited, status)
    if counted and (verdict != SignalStatus.GOOD or not memory.rate > 0):
        # The curve is read at the rate at which most of these pulses came.
        memory.rate, memory.u_rate, memory.u_counting = rate, u_rate, u_counting
        memory.verdict = SignalStatus.RATE_UNCONFIRMED.value
    if verdict != SignalStatus.GOOD:
        memory.verdict = verdict
