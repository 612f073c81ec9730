"""Which event a counter's latest sample is, and what its open run proves. Nothing is changed."""

import math

from flowd.engine.counters.digits import step_of
from flowd.engine.counters.rates import PATIENCE, usual_wait
from flowd.engine.counters.reach import (
    FITS,
    advance,
    cause_of,
    decade_passed,
    drops_to_zero,
    few_pulses,
    flow_around,
    flow_of,
    is_daily,
    is_nearer_zero,
    likely,
    may_have_gone_round,
    reach_since,
    shortest_way,
    shows_blank,
)
from flowd.engine.counters.states import Event, State
from flowd.engine.signals.status import SignalStatus
from flowd.jit import Struct, kernel

_UNHEARD_OF = 10  # Times the highest rate so far.
_MOVES_FOR_A_LEAP, _MOVES_FOR_A_TURN, _MOVES_FOR_A_SETBACK = 3, 2, 5
_SECONDS_FOR_A_SETBACK = 10.0
_SAMPLES_AFTER_ABSENCE = 4


@kernel
def event_of_sample(counter: Struct, memory: Struct) -> Event:
    if memory.state == State.UNREAD:
        return Event.FITS
    sample = memory.latest
    is_lost = may_have_gone_round(counter, memory)
    if cause_of(counter, memory, sample, 0.0) == SignalStatus.GOOD:
        event = Event.FITS if _fits_the_flow(counter, memory) and not is_lost else Event.LEAPS
    elif _may_be_reverse_flow(counter, memory):
        event = Event.TURNS
    elif _may_be_old_reply(counter, memory):
        event = Event.LAGS
    else:
        event = Event.BREAKS
    if event != Event.FITS and _follows_run(counter, memory, event):
        return Event.FOLLOWS
    return Event.LOST if is_lost else event


@kernel
def event_of_run(counter: Struct, memory: Struct) -> Event:
    run = memory.run
    # An old reply also steps back, so a move against the heading proves less.
    moves = run.moves if run.moves >= 0 else -run.moves - 1
    has_stood = run.last.time - run.moved_at > PATIENCE
    if _is_former_count(counter, memory, run.first, flow_of(run)):
        return Event.PROVES_RETURN if moves or has_stood else Event.UNPROVEN
    if memory.state == State.TURNING and _proves_turn(counter, memory):
        return Event.PROVES_TURN
    if _is_plain_restart(counter, memory):
        return Event.PROVES_BREAK
    if memory.state in (State.BEHIND.value, State.TURNING.value):
        return Event.PROVES_BREAK if _proves_setback(counter, memory, moves) else Event.UNPROVEN
    is_fast = flow_of(run) > min(2 * memory.history.peak or math.inf, counter.max_rate)
    if is_fast and moves < _MOVES_FOR_A_LEAP and not has_stood:
        return Event.UNPROVEN
    if cause_of(counter, memory, run.first, flow_of(run)) == SignalStatus.GOOD:
        return Event.PROVES_GAS if _proves_leap(counter, memory, moves) else Event.UNPROVEN
    return Event.PROVES_BREAK if moves or has_stood else Event.UNPROVEN


# What one sample is.


@kernel
def _fits_the_flow(counter: Struct, memory: Struct) -> bool:
    """Whether a sample within reach can be counted without waiting for the next."""
    sample = memory.latest
    pulses = advance(counter, memory, memory.count, sample)
    is_blank = shows_blank(counter, sample)
    few = step_of(counter, memory) if is_blank else few_pulses(counter, memory)
    if pulses <= few:
        return True
    if memory.untimed or (sample.position == 0 and decade_passed(counter, memory, sample)):
        return False
    stood = memory.count.time - memory.change.time
    is_plain = memory.state < State.AHEAD and not is_blank
    if is_plain and sample.is_row:  # Between rows, the flow may do almost anything.
        most = reach_since(counter, memory, sample, memory.count.time, flow_around(memory, 0.0))
        if not math.isnan(memory.history.rates[-1]):
            most = min(most, _UNHEARD_OF * memory.history.peak * (sample.time - memory.count.time))
        return bool(pulses <= most and not _is_former_count(counter, memory, sample, 0.0))
    is_plain &= memory.state == State.TRACKING
    if math.isnan(memory.change.rate):
        return bool(is_plain and stood == 0)
    expected = memory.change.rate * (sample.time - memory.change.time)
    if is_plain and stood <= usual_wait(memory, sample):
        return bool(pulses <= FITS * expected + few)
    # The flow was out of sight, and may have been anything. A steady one is no coincidence.
    close = 0.02 * expected + memory.change.rate / 2 + few
    return bool(stood < PATIENCE and abs(pulses - expected) <= close)


@kernel
def _may_be_reverse_flow(counter: Struct, memory: Struct) -> bool:
    sample = memory.latest
    behind = advance(counter, memory, sample, memory.count)
    since = max(memory.change.time, memory.count.time - PATIENCE)  # It may be refreshed slowly.
    reach = reach_since(counter, memory, sample, since, flow_around(memory, 0.0))
    if not counter.is_two_way or behind > min(reach, counter.modulus / 2):
        return False
    if _follows_absence(counter, memory, sample) and is_nearer_zero(counter, memory, sample):
        return False  # A device that was away may have lost power.
    return not drops_to_zero(counter, memory, sample, behind)


@kernel
def _follows_absence(counter: Struct, memory: Struct, sample: Struct) -> bool:
    is_late = memory.untimed or sample.time - memory.count.time > counter.max_age
    return bool(memory.interrupted and is_late)


@kernel
def _may_be_old_reply(counter: Struct, memory: Struct) -> bool:
    sample = memory.latest
    reach = reach_since(counter, memory, sample, memory.count.time, flow_around(memory, 0.0))
    if abs(sample.position) <= reach and is_nearer_zero(counter, memory, sample):
        return False
    behind = advance(counter, memory, sample, memory.count)
    is_near = behind <= min(reach + counter.max_rate * PATIENCE, counter.modulus / 4)
    return bool(is_near or _undoes_leap(counter, memory, sample))


@kernel
def _undoes_leap(counter: Struct, memory: Struct, sample: Struct) -> bool:
    """Whether a sample is where the counter would be if the doubtful leap was false."""
    gained = memory.doubtful_leap - advance(counter, memory, sample, memory.count)
    reach = reach_since(counter, memory, sample, memory.change.time, 0.0)
    return bool(-few_pulses(counter, memory) <= gained <= min(reach, memory.doubtful_leap))


@kernel
def _follows_run(counter: Struct, memory: Struct, event: Event) -> bool:
    """Whether the latest sample, which would otherwise be this event, goes on from the run."""
    if memory.state < State.AHEAD:
        return False
    run = memory.run
    sample = memory.latest
    move = move_of_run(counter, memory)
    in_one_poll = 2 * memory.history.peak * (sample.time - run.last.time) + few_pulses(
        counter, memory
    )
    if event == Event.LEAPS and shows_blank(counter, run.first) and not 0 <= move <= in_one_poll:
        return False  # The count explains it better.
    if move * run.moves < 0 or (move and shows_blank(counter, sample)):
        return False  # It has turned, or failed.
    through_run = advance(counter, memory, memory.count, run.last) + move
    if abs(through_run - advance(counter, memory, memory.count, sample)) > 1e-6 * abs(through_run):
        return False  # It has passed the count.
    move = abs(move)
    seconds = sample.time - run.moved_at + sample.window + run.last.window
    if move <= counter.max_rate * seconds + step_of(counter, memory):
        return True
    return bool(run.rate / 2 <= move / seconds <= min(2 * run.rate, counter.ceiling))


@kernel
def move_of_run(counter: Struct, memory: Struct) -> float:
    """From the run's last sample to the latest. Negative if against the heading."""
    on = advance(counter, memory, memory.run.last, memory.latest)
    back = advance(counter, memory, memory.latest, memory.run.last)
    return -back if counter.is_two_way and back < on else on


# What a run proves.


@kernel
def _is_former_count(counter: Struct, memory: Struct, sample: Struct, later_flow: float) -> bool:
    """Whether what passed for a reset or a jump was only a run of false samples."""
    if memory.change.time >= memory.former_until or memory.untimed:
        return False
    if memory.former_gap == 0 and sample.position < memory.former_offset:
        return False  # An old reply from before a wrap.
    heading = -1 if memory.counts_down else 1
    moved = sample.position - memory.count.position
    from_count = shortest_way(counter, heading * moved)
    from_former = shortest_way(counter, heading * (moved - memory.former_offset))
    if from_former == 0:
        return True
    most = likely(counter, memory, sample, later_flow)
    if abs(from_count) <= most or abs(shortest_way(counter, sample.position)) <= most:
        return False  # The flow explains it, or another reset.
    reach = reach_since(counter, memory, sample, memory.change.time - memory.former_gap, 0.0)
    if not -reach - memory.change.pulses <= from_former <= reach:
        return False
    # Since the count last changed, the gas has either stopped or gone on as it did.
    flow = flow_around(memory, 0.0)
    expected = flow * (sample.time - memory.change.time)
    count_is_out_by = min(abs(from_count), abs(from_count - expected) - 0.02 * expected)
    former_is_out_by = min(abs(from_former), abs(from_former - expected - flow * memory.former_gap))
    if shows_blank(counter, memory.count) and from_count > 0 and 0 < from_former < 2 * expected:
        former_is_out_by = 0.0
    return bool(2 * former_is_out_by < count_is_out_by)


@kernel
def _proves_leap(counter: Struct, memory: Struct, moves: int) -> bool:
    run = memory.run
    first = run.first
    leap = advance(counter, memory, memory.count, first)
    explained = FITS * flow_around(memory, flow_of(run)) * (first.time - memory.change.time)
    if moves >= (1 if leap <= explained or memory.untimed else _MOVES_FOR_A_LEAP):
        return True
    if shows_blank(counter, run.last):
        return False
    if memory.interrupted and run.samples >= _SAMPLES_AFTER_ABSENCE:
        return True
    # A leap that stands is as likely a false value as a stall's end. So it must outlast the count.
    wait = PATIENCE
    reach = reach_since(counter, memory, first, memory.count.time, 0.0)
    if not moves and leap > max(reach, 2 * memory.change.pulses):
        wait = max(wait, memory.count.time - memory.change.time)
    return bool(run.last.time - run.moved_at >= wait)


@kernel
def _proves_setback(counter: Struct, memory: Struct, moves: int) -> bool:
    """Old replies move on too, so a short step back is a reset only if it lasts."""
    run = memory.run
    behind = advance(counter, memory, run.first, memory.count)
    if behind <= memory.change.pulses or _undoes_leap(counter, memory, run.first):
        return False  # Too much was counted, and the counter must pass that first.
    needed = PATIENCE if _was_shown_lately(memory, behind) else _SECONDS_FOR_A_SETBACK
    return bool(moves >= _MOVES_FOR_A_SETBACK and run.moved_at - run.first.time >= needed)


@kernel
def _was_shown_lately(memory: Struct, behind: float) -> bool:
    return bool(behind <= flow_around(memory, memory.history.peak) * PATIENCE / 2)


@kernel
def _is_plain_restart(counter: Struct, memory: Struct) -> bool:
    """A restart that needs no second sample, which in a slow log would put it in the next row."""
    first = memory.run.first
    if counter.is_two_way or not 0 <= first.position < memory.count.position:
        return False
    if cause_of(counter, memory, first, 0.0) != SignalStatus.COUNTER_RESET:
        return False
    fits = first.position <= likely(counter, memory, first, 0.0)
    is_low = is_nearer_zero(counter, memory, first)
    if is_daily(memory, first):
        reach = reach_since(counter, memory, first, memory.count.time, 0.0)
        return bool((is_low and first.position <= reach) or (fits and first.is_row))
    return bool(is_low and fits and first.position > 0 and first.is_row)


@kernel
def _proves_turn(counter: Struct, memory: Struct) -> bool:
    run = memory.run
    first = run.first
    if run.moves <= -_MOVES_FOR_A_TURN:
        return True
    behind = advance(counter, memory, first, memory.count)
    stood = memory.count.time > memory.change.time
    if _follows_absence(counter, memory, first):
        if run.samples >= _SAMPLES_AFTER_ABSENCE and not _was_shown_lately(memory, behind):
            return True
    elif run.samples == 1 and not is_nearer_zero(counter, memory, first):
        if math.isnan(memory.change.rate):  # Its first move gives it its heading.
            return bool(first.is_row or not (stood or memory.interrupted))
        return bool(first.is_row and behind <= likely(counter, memory, first, 0.0))
    has_waited = run.last.time - first.time >= PATIENCE
    if run.moves:
        return bool(run.moves < 0 and (first.is_row or has_waited))
    # One step back, and then it stands. In the midst of a flow that is an old reply.
    few = few_pulses(counter, memory)
    was_slow = stood or memory.change.pulses <= few or first.is_row
    return bool(has_waited and was_slow and (behind <= few or not shows_blank(counter, first)))
