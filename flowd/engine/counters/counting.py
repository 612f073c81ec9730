"""The actions of a counter's transitions, which see to it that every pulse is counted once."""

import math

from flowd.engine.counters import digits, events, rates, reach
from flowd.engine.counters.rates import FEW, PATIENCE
from flowd.engine.counters.reach import advance
from flowd.engine.counters.states import ACTIONS, NEXT_STATES, Action, Event, State
from flowd.engine.signals.status import SignalStatus
from flowd.jit import Struct, kernel

_CATCHES_UP_WITHIN = 600.0  # Seconds.


@kernel
def take_sample(counter: Struct, memory: Struct, status: Struct) -> None:
    """Deal with `memory.latest`, and give `status` any pulses that are counted."""
    if counter.is_totaliser:
        digits.note_value(counter, memory)
    handle(counter, memory, events.event_of_sample(counter, memory), status)
    if memory.state >= State.AHEAD:
        handle(counter, memory, events.event_of_run(counter, memory), status)


@kernel
def handle(counter: Struct, memory: Struct, event: Event, status: Struct) -> None:
    action = ACTIONS[memory.state, event.value]
    memory.state = NEXT_STATES[memory.state, event.value]
    if action == Action.START:
        _start(memory, SignalStatus.COUNTER_START.value)
    elif action == Action.GIVE_UP:
        _start(memory, SignalStatus.COUNTER_AMBIGUOUS.value)
    elif action == Action.NOTE_ABSENCE:
        memory.interrupted = True
    elif action == Action.COUNT:
        _count(counter, memory, status)
    elif action == Action.RECOVER:
        _recover(counter, memory, status)
    elif action == Action.OPEN_RUN:
        _open_run(counter, memory)
    elif action == Action.EXTEND_RUN:
        _extend_run(counter, memory)
    elif action == Action.HOLD:
        _hold(counter, memory)
    elif action == Action.COUNT_RUN:
        _count_run(counter, memory, status)
    elif action == Action.TURN:
        _turn(memory)
        _count_run(counter, memory, status)
    elif action == Action.REBASE:
        _rebase(counter, memory, status)
    elif action == Action.RESTORE:
        _restore(counter, memory)


@kernel
def _start(memory: Struct, verdict: int) -> None:
    memory.former_until = -math.inf
    _count_from(memory, memory.latest)
    rates.show(memory, math.nan, 0.0, 1.0, verdict)


@kernel
def _count_from(memory: Struct, sample: Struct) -> None:
    """Make a sample the count, with no pulses."""
    memory.change.time = sample.time
    memory.change.window = sample.window
    memory.change.vague_by = math.inf
    memory.doubtful_leap = 0.0
    _move_count(memory, sample)


@kernel
def _move_count(memory: Struct, sample: Struct) -> None:
    memory.count = sample
    memory.interrupted = False
    memory.untimed = False


@kernel
def _count(counter: Struct, memory: Struct, status: Struct) -> None:
    has_stood = memory.count.time > memory.change.time and not memory.latest.is_row
    at_once = memory.change.pulses if has_stood else math.inf
    _count_to(counter, memory, memory.latest, at_once, status)


@kernel
def _recover(counter: Struct, memory: Struct, status: Struct) -> None:
    """Count the pulses of an absence, or of the time in which samples were rejected."""
    was_moving = memory.run.moves != 0 and memory.run.last.time > memory.count.time
    memory.interrupted = True
    _count(counter, memory, status)
    if was_moving and not status.pulses:  # It may only be passing the count.
        _note_any_lag(counter, memory, memory.latest, 0.0)
        _count_from(memory, memory.latest)
        memory.shown.verdict = max(memory.shown.verdict, SignalStatus.RATE_UNCONFIRMED.value)


@kernel
def _count_to(
    counter: Struct, memory: Struct, sample: Struct, at_once: float, status: Struct
) -> None:
    """Count the pulses up to a sample. If they are far more than `at_once`, they come late."""
    pulses = advance(counter, memory, memory.count, sample)
    apart = sample.time - memory.count.time
    if counter.is_totaliser:
        digits.note_advance(counter, memory, pulses)
    step = digits.step_of(counter, memory)
    if pulses:
        _note_any_lag(counter, memory, sample, pulses + step)
        decade = reach.decade_passed(counter, memory, sample)
        if decade and not memory.counts_down:  # A false zero can pass for such a wrap.
            _remember_former_count(memory, sample, decade, 0.0)
        is_late = pulses > 2.5 * at_once + (FEW + 1) * step
        unseen = sample.time - memory.change.time if is_late else apart
        rates.note_change(counter, memory, sample, pulses, step, is_late)
        if is_late and not memory.interrupted:
            memory.doubtful_leap = pulses
        if memory.shown.verdict == SignalStatus.COUNT_RECOVERED:
            status.unattended |= memory.untimed or unseen > counter.max_gap
        status.untimed |= memory.untimed
        status.pulses += pulses
    else:
        rates.note_standstill(memory, sample, step)
        status.span = 0.0 if memory.untimed else apart
    _move_count(memory, sample)


@kernel
def _note_any_lag(counter: Struct, memory: Struct, sample: Struct, pulses: float) -> None:
    """Fewer pulses than the flow would give may be an old reply. A long stop is none."""
    seconds = sample.time - memory.change.time
    lag = seconds - pulses / memory.change.rate
    has_stopped = memory.count.time - memory.change.time > PATIENCE
    if lag > seconds / 10 + memory.history.pause * memory.history.has_rhythm:
        longest = PATIENCE if has_stopped else max(seconds, _CATCHES_UP_WITHIN)
        longest = min(longest, counter.modulus / counter.max_rate / 8)
        memory.lag = min(reach.lag_at(memory, sample) + lag, longest)
        apart = sample.time - memory.count.time
        memory.lagging_until = sample.time + max(_CATCHES_UP_WITHIN, 20 * apart * sample.is_row)


@kernel
def _open_run(counter: Struct, memory: Struct) -> None:
    run = memory.run
    sample = memory.latest
    run.first = sample
    run.last = sample
    run.moved_at = sample.time
    run.move = 0.0
    run.rate = _distance(counter, memory, sample) / (sample.time - memory.count.time)
    run.moves = 0
    run.samples = 1


@kernel
def _distance(counter: Struct, memory: Struct, sample: Struct) -> float:
    """From the count, whichever way is shorter."""
    count = memory.count
    return min(advance(counter, memory, count, sample), advance(counter, memory, sample, count))


@kernel
def _extend_run(counter: Struct, memory: Struct) -> None:
    run = memory.run
    sample = memory.latest
    move = events.move_of_run(counter, memory)
    if move:
        run.moves += 1 if move > 0 else -1
        run.move = abs(move)
        run.rate = abs(move) / (sample.time - run.moved_at)
        run.moved_at = sample.time
    run.before = run.last
    run.last = sample
    run.samples += 1


@kernel
def _hold(counter: Struct, memory: Struct) -> None:
    """Nothing is counted, and the last rate stands for a while."""
    run = memory.run
    shown = memory.shown
    stood = run.last.time - run.moved_at
    may_be_gas = memory.state == State.AHEAD or (memory.state == State.TURNING and run.moves <= 0)
    rate = shown.rate
    if math.isnan(rate) and memory.state == State.AHEAD and not memory.untimed:
        rate = min(run.rate, counter.max_rate)
    verdict = SignalStatus.COUNTER_SUSPECT.value
    if stood > PATIENCE:
        rate = 0.0
        if memory.state == State.BEHIND:  # It has come to rest short of the count.
            memory.count.time = run.last.time
            verdict = verdict if run.moves else SignalStatus.GOOD.value
    elif may_be_gas and not run.last.is_row:  # A row's record would lack all its gas.
        verdict = SignalStatus.RATE_UNCONFIRMED.value
    elif not may_be_gas and run.last.time - memory.count.time > counter.max_age:
        rate = math.nan
    u = max(min(run.rate, counter.max_rate), rate) / 2 if may_be_gas else shown.u
    rates.show(memory, rate, u, shown.seconds, verdict)
    shown.held_back = _distance(counter, memory, run.last) if may_be_gas else 0.0


@kernel
def _turn(memory: Struct) -> None:
    memory.counts_down = not memory.counts_down
    memory.run.moves = -memory.run.moves
    memory.doubtful_leap = 0.0


@kernel
def _count_run(counter: Struct, memory: Struct, status: Struct) -> None:
    run = memory.run
    apart = run.first.time - memory.count.time
    at_once = max(run.move, memory.change.rate * apart if memory.change.rate > 0 else 0.0)
    if run.first.is_row:  # The pulses belong to that row.
        at_once = 0.0 if run.samples > 1 else math.inf
    elif memory.count.time > memory.change.time or not run.moves:
        # A short firing may be all in one poll.
        fastest = memory.history.peak if run.moves and memory.history.peak else counter.max_rate
        at_once = max(at_once, memory.change.pulses, fastest * apart)
    was_away = memory.interrupted
    _count_to(counter, memory, run.first, at_once, status)
    shown = memory.shown
    rate = shown.rate
    u = shown.u
    seconds = shown.seconds
    verdict = shown.verdict
    if run.moves >= 0:  # One cycle has one direction, so a turn after the leap must show again.
        _count_along_run(counter, memory, status)
    if was_away or not shown.rate > 0 or not run.moves:
        # The curve is read at the rate at which most of these pulses came.
        rates.show(memory, rate, u, seconds, verdict or SignalStatus.RATE_UNCONFIRMED.value)
    if run.samples == 1 or verdict == SignalStatus.COUNT_RECOVERED:
        shown.verdict = verdict


@kernel
def _count_along_run(counter: Struct, memory: Struct, status: Struct) -> None:
    """From the run's first sample, which is the count, to its last."""
    run = memory.run
    if run.samples > 2:
        _count_to(counter, memory, run.before, math.inf, status)
    if run.samples > 1:
        _count_to(counter, memory, run.last, math.inf, status)


@kernel
def _rebase(counter: Struct, memory: Struct, status: Struct) -> None:
    """Go on from a reset or a jump, and remember the former count in case the device returns."""
    run = memory.run
    first = run.first
    verdict = reach.cause_of(counter, memory, first, reach.flow_of(run))
    verdict = verdict or SignalStatus.COUNTER_RESET.value
    since_zero = 0.0
    if verdict == SignalStatus.COUNTER_RESET and not counter.is_two_way:
        is_daily = reach.is_daily(memory, first) and run.samples == 1
        most = reach.likely(counter, memory, first, reach.flow_of(run))
        fits = 0 < first.position <= min(most, memory.count.position / 2)
        if is_daily or (fits and not memory.interrupted):
            since_zero = first.position
        if is_daily and not (memory.interrupted or first.is_row):
            verdict = SignalStatus.RATE_UNCONFIRMED.value  # Less than a poll's gas is lost.
        memory.reset_at = first.time
    gap = first.time - memory.count.time
    _remember_former_count(memory, first, memory.count.position + since_zero - first.position, gap)
    status.pulses += since_zero
    status.unattended |= since_zero > 0 and memory.interrupted and gap > counter.max_gap
    _count_from(memory, first)
    if run.moves < 0:
        _turn(memory)
    _count_along_run(counter, memory, status)
    if run.moves and memory.shown.rate > 0:
        memory.shown.verdict = verdict
    else:
        seconds = gap + run.last.time - first.time
        u = digits.step_of(counter, memory) / seconds
        rates.show(memory, status.pulses / seconds, u, seconds, verdict)


@kernel
def _remember_former_count(memory: Struct, sample: Struct, offset: float, gap: float) -> None:
    """A break is final once the counter has moved on from it for an hour, and for 24 samples."""
    memory.former_offset = offset
    memory.former_gap = gap
    memory.former_until = sample.time + max(3600.0, 24 * (sample.time - memory.count.time))


@kernel
def _restore(counter: Struct, memory: Struct) -> None:
    """The break was false. The former count goes on, as if it had been out of sight."""
    count = memory.count
    first = memory.run.first
    beyond = reach.shortest_way(counter, first.position - count.position - memory.former_offset)
    count.position = first.position - beyond
    count.time = memory.change.time - memory.former_gap
    memory.former_until = -math.inf
    _count_from(memory, count)
    memory.interrupted = True
    memory.doubtful_leap = max(beyond if memory.counts_down else -beyond, 0.0)
    memory.shown.verdict = SignalStatus.COUNTER_SUSPECT.value
