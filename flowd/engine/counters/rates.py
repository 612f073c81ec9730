"""A counter's rate: its pulses over the time between its last two changes, and how sure that is.

Each function leaves the rate, its uncertainties and its SignalStatus in the signal's memory.
"""

import math

from flowd.engine.signals.status import SignalStatus
from flowd.jit import Struct, kernel

FEW = 2
"""So many pulses at a time or fewer come from a slow output, and not from a slow register."""
PATIENCE = 60.0
"""For so many seconds, a counter that suddenly stands still may have stalled and not stopped."""
QUICK = 30.0
"""Samples at most so many seconds apart are expected to show much the same flow."""

# A change of rate may be the work of an old reply. These shares of the rate are the least that
# widens its interval, and the least that makes it uncertain.
_NOTABLE, _ABRUPT = 0.02, 0.2
_STOPPED_AFTER = 10  # Intervals between slow pulses.
_ROOT_12 = math.sqrt(12)


@kernel
def usual_wait(memory: Struct, now: float) -> float:
    """For how many seconds the register ordinarily stands still."""
    if memory.changed_at >= memory.in_lumps_until:
        return 0.0
    return float(memory.period + 1.5 * (now - memory.counted_at))


@kernel
def show_pulses(
    channel: Struct,
    memory: Struct,
    pulses: float,
    step: float,
    now: float,
    window: float,
    status: Struct,
) -> None:
    """The counter has moved."""
    apart, seconds = now - memory.counted_at, now - memory.changed_at
    stood, usual = memory.counted_at - memory.changed_at, memory.usual_rate
    stalled = stood > usual_wait(memory, now) and pulses > FEW * step
    late_by = seconds - memory.period if usual_wait(memory, now) else stood
    verdict = SignalStatus.COUNT_RECOVERED.value if memory.interrupted else SignalStatus.GOOD.value
    rate = pulses / seconds
    if memory.untimed:
        # The curve is read at an ordinary flow. The wall clock must have no say in a total.
        status.untimed = status.unattended = True
        memory.changed_at, memory.vague_by, memory.usual_rate = now, window, math.nan
        _show(channel, memory, channel.max_rate / 4, 0.0, seconds, verdict)
        return
    if stalled and _starts_from_rest(channel, usual, rate, pulses / apart):
        rate, seconds, stood = pulses / apart, apart, 0.0
        verdict = verdict or SignalStatus.RATE_UNCONFIRMED.value
    elif stalled and not math.isnan(usual):
        verdict = verdict or SignalStatus.COUNT_RECOVERED.value
        status.unattended |= seconds > channel.max_gap and seconds > 2 * memory.period
    elif (stood > 0 and math.isnan(usual)) or memory.verdict == SignalStatus.COUNTER_STALLED:
        verdict = verdict or SignalStatus.RATE_UNCONFIRMED.value
    status.unattended |= memory.interrupted and apart > channel.max_gap

    _note_any_pause(memory, now, pulses <= FEW * step or math.isnan(usual))
    # Two rectangular errors at each end of the interval: it cuts a pulse, at a vague instant.
    # A register that moves in lumps shows whole ones, at some instant between two samples.
    in_lumps = now < memory.in_lumps_until
    slack = (window + memory.window) / 2  # The most that late replies can take off the interval.
    vague_by = apart + slack if in_lumps else window
    # A late change may be a register that was stuck, so the last pulse came some time before it.
    follows_a_late_one = memory.vague_by > 2 * max(apart, window)
    if usual > 0 and late_by > 1.5 * apart:
        vague_by = max(vague_by, 2 * min(late_by, step / max(rate, usual)))  # It is all one way.
    whole_pulses = 0.0 if in_lumps and stood > 0 else math.sqrt(2) * step
    timed = usual if in_lumps and rate < usual < 2.5 * rate else rate
    vague_instants = timed * math.hypot(vague_by, memory.vague_by)
    u = math.hypot(whole_pulses, vague_instants) / _ROOT_12 / seconds

    can_be_stale = apart <= QUICK and (pulses > step or memory.lump > FEW * step)
    change = _note_doubt(memory, rate, u, can_be_stale)
    if (
        change > _ABRUPT * min(rate, usual) and memory.extra_rate_uncertainty
    ) or rate > channel.max_rate + 2 * u:
        verdict = verdict or SignalStatus.RATE_UNCONFIRMED.value
    if follows_a_late_one and rate > (1 + _ABRUPT) * usual:
        verdict = verdict or SignalStatus.RATE_UNCONFIRMED.value
    # If the true interval may be a third shorter, the true rate may lie beyond any u of this one.
    if 3 * slack > seconds:
        verdict = verdict or SignalStatus.RATE_UNCONFIRMED.value
    if rate > channel.max_rate and pulses <= FEW * step:
        rate, verdict = channel.max_rate, verdict or SignalStatus.RATE_UNCONFIRMED.value

    if verdict and rate < 2 * usual and memory.lump <= FEW * step:  # Its pulses are still slow.
        memory.period = memory.lump / rate
    else:
        memory.lump, memory.period = pulses, now - memory.changed_at
    memory.usual_rate, memory.u_usual_rate = rate, u
    if u <= _NOTABLE * rate and not verdict:
        memory.sharp_rate = rate
    # A lone pulse came at any time since the last sample, which counts if the next is slow.
    memory.changed_at, memory.vague_by = now, max(vague_by, apart * (pulses <= FEW * step))
    _show(channel, memory, rate, math.hypot(u, memory.extra_rate_uncertainty), seconds, verdict)


@kernel
def _note_doubt(memory: Struct, rate: float, u: float, can_be_stale: bool) -> float:
    """A change of rate may be a stale sample's error. Returns how far it exceeds the noise."""
    usual = memory.usual_rate
    memory.extra_rate_uncertainty = (
        memory.extra_rate_uncertainty / 2
        if memory.extra_rate_uncertainty > _NOTABLE * rate
        else 0.0
    )
    # A stale sample could hide in the uncertainty of a vaguer rate, which so explains nothing.
    noise = 3 * math.hypot(u, min(u, memory.u_usual_rate))
    if can_be_stale:
        for before in (usual, memory.sharp_rate if memory.u_usual_rate > 3 * u else usual):
            if abs(rate - before) - noise > _NOTABLE * rate:
                memory.extra_rate_uncertainty = max(
                    memory.extra_rate_uncertainty, abs(rate - before)
                )
    return float(abs(rate - usual) - noise)


@kernel
def _starts_from_rest(channel: Struct, usual: float, since_change: float, lately: float) -> bool:
    """After a standstill: whether the pulses since the last sample are the likelier rate."""
    return bool(lately <= channel.max_rate and since_change * lately < usual**2)


@kernel
def _note_any_pause(memory: Struct, now: float, is_telling: bool) -> None:
    """One pause may be a cached reply. Like ones that recur are the counter's way of moving."""
    apart, seconds = now - memory.counted_at, now - memory.changed_at
    if seconds == apart:
        if memory.period > 2.5 * apart:
            memory.in_lumps_until = now
        return
    since_last = now - memory.paused_at
    if since_last <= 20 * seconds and abs(seconds - memory.period) <= 1.5 * apart + seconds / 4:
        memory.in_lumps_until = now + 1.5 * since_last
    elif is_telling:
        memory.in_lumps_until = now + 1.5 * seconds
    memory.paused_at = now


@kernel
def show_unconfirmed(channel: Struct, memory: Struct, pulses: float, now: float) -> None:
    """The rate that a candidate implies. Its pulses are not counted yet."""
    seconds = now - memory.changed_at
    rate = math.nan if memory.untimed else min(pulses / seconds, channel.max_rate)
    _show(channel, memory, rate, rate / 2, seconds, SignalStatus.RATE_UNCONFIRMED.value)


@kernel
def show_standstill(channel: Struct, memory: Struct, step: float, now: float) -> None:
    """It has not moved: its pulses are slow, or it has stalled, or the flow has stopped."""
    apart, stood, usual = now - memory.counted_at, now - memory.changed_at, memory.usual_rate
    u_nothing, good = math.sqrt(2) * step / _ROOT_12 / stood, SignalStatus.GOOD.value
    if math.isnan(usual):
        _show(channel, memory, 0.0, u_nothing, stood, good)
        return
    may_have_stalled = stood - apart < memory.period + PATIENCE
    is_slow = memory.lump <= FEW * step
    # No more than one pulse over the time since the last, so that the rate decays.
    rate = min(usual, step / stood) if is_slow else usual
    on_time = memory.period + apart if is_slow else usual_wait(memory, now)
    unconfirmed = memory.verdict == SignalStatus.RATE_UNCONFIRMED  # Only a move can confirm it.
    verdict = memory.verdict if unconfirmed else good
    if stood <= on_time:
        u = math.hypot(memory.u_usual_rate, max(memory.extra_rate_uncertainty, usual - rate))
        _show(channel, memory, rate, u, memory.period, verdict)
        return
    if not is_slow or stood > _STOPPED_AFTER * on_time:
        rate, verdict = 0.0, good
    u = max(rate / 2, u_nothing, (usual - rate) / 2 if may_have_stalled else 0.0)
    if may_have_stalled and (not is_slow or stood > 2 * on_time):
        verdict = SignalStatus.COUNTER_STALLED.value
    _show(channel, memory, rate, u, stood, verdict)


@kernel
def _show(
    channel: Struct, memory: Struct, rate: float, u_counting: float, seconds: float, verdict: int
) -> None:
    memory.rate, memory.u_counting = rate * channel.scale, u_counting * channel.scale
    memory.u_rate = math.hypot(channel.u_relative * memory.rate, channel.u_absolute / seconds)
    memory.verdict = verdict
