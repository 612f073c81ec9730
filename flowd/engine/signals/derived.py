"""One value from redundant or stacked transmitters, by a vote that has a memory.

Two disagree when they differ by more than the expanded uncertainty of their difference,
2 √(u₁² + u₂²). The atmosphere's uncertainty is common to gauge transmitters, so it stays out of
that test and does not average away.

The largest set that agrees wins, if it outnumbers all others together. Those others include a
transmitter that is beyond its span where the winners are not, and one that was lost in the midst of
a dispute. Otherwise it is a tie. A set of transmitters is an integer with a bit for each.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from flowd.engine.signals import over_range
from flowd.engine.signals.status import SignalStatus, is_over_range, is_transmitter_fault
from flowd.jit import Floats, Struct, StructArray, kernel, layout, new_struct, struct_array
from flowd.station import MOST_TRANSMITTERS, Station

# Shares of its span. A narrow transmitter is left this near to an end, and taken again this far in.
_LEAVE_WITHIN, _RETURN_WITHIN = 0.02, 0.05
_BRIEF_DISPUTE = 30.0  # Seconds. Unlike damping makes one of these in a steep change of the flow.
_SAME_SCATTER = 1e-6  # Relative.
_LEAST_U = 1e-100
_HELD_BY_OPERATOR = SignalStatus.FROZEN_BY_OPERATOR.value


class Standing(IntEnum):
    """What earlier votes have shown of a transmitter. Ledgers store these numbers."""

    TRUSTED = 0
    DISPUTED = 1  # It was in a tie.
    STRAYED = 2  # Likewise, and it began the tie, by leaving the last agreed value.
    OUTVOTED = 3


GROUP = layout(
    signal=np.int64,
    is_stacked=np.bool_,
    count=np.int64,
    columns=(np.int64, MOST_TRANSMITTERS),
    u_shared=np.float64,
    # Of each stacked transmitter, in SI: its span, and those ends that another one reaches beyond.
    width=(np.float64, MOST_TRANSMITTERS),
    low=(np.float64, MOST_TRANSMITTERS),
    high=(np.float64, MOST_TRANSMITTERS),
)
MEMORY_FIELDS: dict[str, Any] = {
    "in_use": np.int64,  # Of a derived signal: which of its stacked transmitters, from 1.
    "standing": np.int8,  # This and the next two are a transmitter's.
    "off_by": np.float64,  # In SI: its distance from the others when it last disagreed.
    "disputed_for": np.float64,
}


class _Poll(NamedTuple):
    """One row of a group. The three arrays of structs hold all the station's signals."""

    group: Struct
    channels: StructArray
    memory: StructArray
    status: StructArray
    shown: Floats
    """Each signal's sample, in its own unit."""


class _Roll(NamedTuple):
    """The sets of transmitters before a vote."""

    working: int
    fresh: int
    beyond: int
    """At or beyond an end of their spans."""
    witnesses: int
    """Those of them that do not look failed."""
    disputed: int
    outvoted: int


def groups(station: Station) -> StructArray:
    """The GROUP of each derived signal. The order of its list must not matter, so it is sorted."""
    table = struct_array(len(station.derived), GROUP)
    for index, (tag, signal) in enumerate(station.derived.items()):
        names = sorted(signal.transmitters)
        count = len(names)
        group = new_struct(
            GROUP, signal=station.columns[tag], is_stacked=bool(signal.stacked), count=count
        )
        group.columns[:count] = [station.columns[name] for name in names]
        group.u_shared = station.u_atmosphere(tag)
        group.low[:] = -np.inf
        group.high[:] = np.inf
        if signal.stacked:
            spans = [
                station.absolute_unit(name).to_si(np.array(station.signals[name].span))
                for name in names
            ]
            low, high = np.transpose(spans)
            group.width[:count] = high - low
            # Spans that all begin at zero do not saturate there.
            group.low[:count] = np.where((low > low.min()) & (low != 0), low, -np.inf)
            group.high[:count] = np.where(high < high.max(), high, np.inf)
        table[index] = group
    return table


@kernel
def combine(
    group: Struct, channels: StructArray, memory: StructArray, shown: Floats, status: StructArray
) -> tuple[float, float, int]:
    """The value and its uncertainty in SI, and a SignalStatus, from one row of the signals."""
    poll = _Poll(group, channels, memory, status, shown)
    roll = _call_roll(poll)
    voters = (roll.fresh & ~roll.outvoted) or (roll.working & ~roll.outvoted)
    if voters:
        value, u, condition = _vote(poll, roll, voters)
    else:
        value, u, condition = _without_voters(poll, roll)
    for n in range(group.count):
        is_out = roll.fresh >> n & 1 and memory[group.columns[n]].standing == Standing.OUTVOTED
        if is_out and not (voters and _agrees(poll, n, voters)):
            _flag(poll, 1 << n)
    if group.is_stacked and not math.isnan(value):
        _excuse_saturation(poll, value)
    return value, math.hypot(u, group.u_shared), condition


@kernel
def _call_roll(poll: _Poll) -> _Roll:
    group = poll.group
    working = fresh = beyond = witnesses = disputed = outvoted = 0
    for n in range(group.count):
        s, bit = group.columns[n], 1 << n
        channel = poll.channels[s]
        condition, standing = poll.status[s].condition, poll.memory[s].standing
        has_value = condition < SignalStatus.MISSING
        if has_value and group.low[n] < _value(poll, n) < group.high[n]:
            working |= bit
            fresh |= bit if condition == SignalStatus.GOOD else 0
        elif (has_value or is_over_range(condition)) and over_range.side(channel, poll.shown[s]):
            beyond |= bit
            if not over_range.looks_failed(channel, poll.memory[s], poll.shown[s]):
                witnesses |= bit
        if standing == Standing.OUTVOTED:
            outvoted |= bit
        elif standing != Standing.TRUSTED:
            disputed |= bit
    return _Roll(working, fresh, beyond, witnesses, disputed, outvoted)


@kernel
def _vote(poll: _Poll, roll: _Roll, voters: int) -> tuple[float, float, int]:
    """Only a vote among fresh samples is remembered.

    A dead transmitter reads zero too, so agreeing on zero clears none of them.
    """
    group, is_fresh = poll.group, bool(voters & roll.fresh)
    if is_fresh and voters & ~roll.disputed:
        voters |= _returning(poll, roll, voters)
    winners, is_only_choice = _largest_agreeing(poll, voters)
    if not is_only_choice:
        winners = voters
        value, u = _between(poll, voters, voters, 0)
    elif group.is_stacked:
        value, u = _stacked_choice(poll, winners)
    else:
        value, u = _weighted_mean(poll, winners)
    for n in range(group.count):
        if winners >> n & 1 and poll.status[group.columns[n]].condition == _HELD_BY_OPERATOR:
            return value, u, _HELD_BY_OPERATOR

    is_zero = is_only_choice and _is_zero(poll, value, u)
    contradicting = _contradicting(poll, roll.beyond, value, u)
    objectors = contradicting & ~roll.outvoted & (roll.beyond if is_zero else roll.witnesses)
    absent = roll.disputed & ~voters & ~objectors
    if roll.fresh == winners and not is_zero:
        absent &= ~_withdraw(poll, absent, roll.beyond & ~contradicting)
    losers = voters & ~winners | objectors
    is_vouched_for = winners & ~(roll.disputed | roll.outvoted)
    opposed = _size(losers if is_vouched_for else losers | absent)
    if is_only_choice and _size(winners) > opposed:
        _flag(poll, losers)
        if is_fresh:
            _record_win(poll, 0 if is_zero else winners, losers, absent, value)
        return value, u, SignalStatus.GOOD.value if is_fresh else SignalStatus.HELD.value

    _flag(poll, voters | objectors)
    if is_fresh:
        _record_tie(poll, voters | objectors)
    if is_zero and objectors & roll.witnesses:  # Only the witnesses show any sign of life.
        return _farthest_out(poll, objectors & roll.witnesses)
    believable = voters | objectors & roll.witnesses
    parties = voters | objectors | roll.fresh
    value, u = _between(poll, believable, parties, voters if absent else 0)
    return value, u, SignalStatus.DISAGREES.value


@kernel
def _without_voters(poll: _Poll, roll: _Roll) -> tuple[float, float, int]:
    """Outvoted transmitters serve, unless one that is beyond its span contradicts them."""
    outvoted = roll.fresh or roll.working
    if outvoted:
        value, u = _between(poll, outvoted, outvoted, outvoted)
        if not _contradicting(poll, roll.beyond & ~roll.outvoted, value, 0.0):
            return value, u, SignalStatus.DISAGREES.value
    return _farthest_out(poll, roll.beyond)


@kernel
def _size(members: int) -> int:
    size = 0
    for n in range(MOST_TRANSMITTERS):
        size += members >> n & 1
    return size


@kernel
def _to_si(poll: _Poll, n: int, value: float) -> float:
    channel = poll.channels[poll.group.columns[n]]
    return float(value * channel.scale + channel.offset)


@kernel
def _value(poll: _Poll, n: int) -> float:
    return _to_si(poll, n, poll.shown[poll.group.columns[n]])


@kernel
def _u_at(poll: _Poll, n: int, value: float) -> float:
    """A transmitter's own uncertainty at a value in SI, without the atmosphere's."""
    channel = poll.channels[poll.group.columns[n]]
    variance = max(channel.u_absolute**2 - poll.group.u_shared**2, 0.0)
    variance += (channel.u_relative * (value - channel.offset)) ** 2
    return max(math.sqrt(variance), _LEAST_U)


@kernel
def _is_zero(poll: _Poll, value: float, u: float) -> bool:
    return bool(abs(value - poll.channels[poll.group.signal].offset) <= 3 * u)


@kernel
def _distance(poll: _Poll, n: int, m: int) -> float:
    """Between two transmitters, over the most by which they may differ."""
    one, other = _value(poll, n), _value(poll, m)
    return abs(one - other) / (2 * math.hypot(_u_at(poll, n, one), _u_at(poll, m, other)))


@kernel
def _agrees(poll: _Poll, n: int, others: int) -> bool:
    agrees = True
    for m in range(poll.group.count):
        agrees &= not others >> m & 1 or _distance(poll, n, m) <= 1
    return agrees


@kernel
def _returning(poll: _Poll, roll: _Roll, voters: int) -> int:
    """The outvoted transmitters that agree with all the voters, and so have a vote again."""
    returning = 0
    for n in range(poll.group.count):
        if (roll.fresh & roll.outvoted) >> n & 1 and _agrees(poll, n, voters):
            value = _value(poll, n)
            returning |= 0 if _is_zero(poll, value, _u_at(poll, n, value)) else 1 << n
    return returning


@kernel
def _scatter(poll: _Poll, members: int) -> float:
    """The sum of their squared distances. It is infinite if any two disagree."""
    scatter = 0.0
    for n in range(poll.group.count):
        for m in range(n):
            if members >> n & members >> m & 1:
                distance = _distance(poll, n, m)
                if distance > 1:
                    return math.inf
                scatter += distance**2
    return scatter


@kernel
def _largest_agreeing(poll: _Poll, voters: int) -> tuple[int, bool]:
    """Of equally large sets the closest, and whether no other is as large and as close."""
    best, least, is_only_choice = 0, math.inf, True
    members = voters
    while members and best != voters:
        scatter = _scatter(poll, members) if _size(members) >= _size(best) else math.inf
        if scatter < math.inf:
            if _size(members) > _size(best) or scatter < least * (1 - _SAME_SCATTER):
                best, least, is_only_choice = members, scatter, True
            elif scatter <= least * (1 + _SAME_SCATTER):
                is_only_choice = False
        members = (members - 1) & voters
    return best, is_only_choice


@kernel
def _contradicting(poll: _Poll, beyond: int, value: float, u: float) -> int:
    """The transmitters that are beyond an end of their span, though this value is within it."""
    found = 0
    for n in range(poll.group.count):
        if beyond >> n & 1:
            s = poll.group.columns[n]
            end = _to_si(poll, n, over_range.within_span(poll.channels[s], poll.shown[s]))
            short_by = over_range.side(poll.channels[s], poll.shown[s]) * (end - value)
            found |= 1 << n if short_by > 2 * math.hypot(u, _u_at(poll, n, end)) else 0
    return found


@kernel
def _withdraw(poll: _Poll, absent: int, rightly_beyond: int) -> int:
    """End the disputes that have been explained since, and return those transmitters.

    One was on its way to saturation or to a failure current, or has turned out to be frozen.
    """
    withdrawn = 0
    for n in range(poll.group.count):
        if absent >> n & 1:
            own = poll.memory[poll.group.columns[n]]
            condition = poll.status[poll.group.columns[n]].condition
            was_failing = own.standing == Standing.STRAYED and is_transmitter_fault(condition)
            was_passing = was_failing or bool(rightly_beyond >> n & 1)
            is_brief = own.disputed_for <= _BRIEF_DISPUTE
            if (was_passing and is_brief) or condition == SignalStatus.FROZEN:
                own.standing = Standing.TRUSTED.value
                withdrawn |= 1 << n
    return withdrawn


@kernel
def _flag(poll: _Poll, members: int) -> None:
    """One that is beyond its span keeps that flag."""
    for n in range(poll.group.count):
        status = poll.status[poll.group.columns[n]]
        if members >> n & 1 and status.condition < SignalStatus.MISSING:
            status.condition = SignalStatus.DISAGREES.value


@kernel
def _record_win(poll: _Poll, cleared: int, losers: int, absent: int, value: float) -> None:
    for n in range(poll.group.count):
        own = poll.memory[poll.group.columns[n]]
        if cleared >> n & 1:
            own.standing = Standing.TRUSTED.value
        elif (losers | absent) >> n & 1:
            own.standing = Standing.OUTVOTED.value
        has_value = poll.status[poll.group.columns[n]].condition < SignalStatus.MISSING
        if own.standing == Standing.OUTVOTED and (has_value or losers >> n & 1):
            off_by = abs(_value(poll, n) - value)
            own.off_by = off_by if losers >> n & 1 else max(own.off_by, off_by)


@kernel
def _record_tie(poll: _Poll, parties: int) -> None:
    group = poll.group
    channel = poll.channels[group.signal]
    agreed = poll.memory[group.signal].last_good * channel.scale + channel.offset
    low, high = _extremes(poll, parties)
    middle = (low + high) / 2
    for n in range(group.count):
        if parties >> n & 1:
            own, value = poll.memory[group.columns[n]], _value(poll, n)
            off_by = max(value - low, high - value)
            if own.standing in (Standing.TRUSTED.value, Standing.OUTVOTED.value):
                has_strayed = abs(value - agreed) > max(high - middle, abs(middle - agreed))
                own.standing = Standing.STRAYED.value if has_strayed else Standing.DISPUTED.value
                own.disputed_for = 0.0
                own.off_by = off_by
            else:
                own.disputed_for += poll.status[group.signal].span
                own.off_by = max(own.off_by, off_by)


@kernel
def _extremes(poll: _Poll, members: int) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for n in range(poll.group.count):
        if members >> n & 1:
            low = min(low, _value(poll, n))
            high = max(high, _value(poll, n))
    return low, high


@kernel
def _between(poll: _Poll, believable: int, parties: int, doubted: int) -> tuple[float, float]:
    """The middle of the `believable`, whose stated uncertainties a dispute has disproved.

    Any of the `parties` may be right, or an absent one from which the `doubted` differed. So u is
    the distance to the farthest, and the flow's interval holds its flow, though that is not linear.
    """
    low, high = _extremes(poll, believable)
    value = (low + high) / 2
    low, high = _extremes(poll, parties)
    distance, u = max(value - low, high - value), 0.0
    for n in range(poll.group.count):
        if parties >> n & 1:
            u = max(u, _u_at(poll, n, value))
        if doubted >> n & 1:
            off_by = poll.memory[poll.group.columns[n]].off_by
            distance = max(distance, abs(_value(poll, n) - value) + off_by)
    return value, math.hypot(distance, u)


@kernel
def _farthest_out(poll: _Poll, beyond: int) -> tuple[float, float, int]:
    """The value by which gas is counted when no transmitter can measure it."""
    group = poll.group
    has_alternative = poll.channels[group.signal].has_alternative
    value, u, condition, best_rank = math.nan, math.nan, SignalStatus.NO_TRANSMITTER.value, (0, 0.0)
    for n in range(group.count):
        if beyond >> n & 1:
            s = group.columns[n]
            channel, own, shown = poll.channels[s], poll.memory[s], poll.shown[s]
            counted = _to_si(
                poll, n, over_range.value_to_count(channel, own, shown, has_alternative)
            )
            way = over_range.side(channel, shown)
            is_witness = not over_range.looks_failed(channel, own, shown)
            rank = (1 + 2 * int(is_witness) + int(way > 0), way * counted)
            if not math.isnan(counted) and rank > best_rank:
                value, u, best_rank = counted, _u_at(poll, n, counted), rank
                is_pinned = poll.status[s].condition == SignalStatus.PINNED
                condition = (SignalStatus.PINNED if is_pinned else SignalStatus.BEYOND_SPAN).value
    return value, u, condition


@kernel
def _middle(poll: _Poll, members: int) -> float:
    """Uncertainties are compared here, or a low reading would seem the more certain."""
    low, high = _extremes(poll, members)
    return (low + high) / 2


@kernel
def _weighted_mean(poll: _Poll, used: int) -> tuple[float, float]:
    """Weighted by 1/u², which gives independent errors the least variance, 1/Σ(1/u²)."""
    middle, total, weights = _middle(poll, used), 0.0, 0.0
    for n in range(poll.group.count):
        if used >> n & 1:
            weight = 1 / _u_at(poll, n, middle) ** 2
            total += weight * (_value(poll, n) - middle)
            weights += weight
    return middle + total / weights, 1 / math.sqrt(weights)


@kernel
def _stacked_choice(poll: _Poll, used: int) -> tuple[float, float]:
    """The least uncertain one that is clear of its ends, or failing that, the least uncertain."""
    group, middle = poll.group, _middle(poll, used)
    memory = poll.memory[group.signal]
    best, best_rank = 0, (2, math.inf, math.inf)
    for n in range(group.count):
        if used >> n & 1:
            margin = group.width[n] * (_LEAVE_WITHIN if n + 1 == memory.in_use else _RETURN_WITHIN)
            is_clear = group.low[n] + margin < _value(poll, n) < group.high[n] - margin
            rank = (0 if is_clear else 1, _u_at(poll, n, middle), group.width[n])
            if rank < best_rank:
                best, best_rank = n, rank
    memory.in_use = best + 1
    return _value(poll, best), _u_at(poll, best, _value(poll, best))


@kernel
def _excuse_saturation(poll: _Poll, value: float) -> None:
    """A narrow transmitter beyond its span has not failed if the value really is out there."""
    group = poll.group
    for n in range(group.count):
        own, margin = poll.status[group.columns[n]], group.width[n] * _RETURN_WITHIN
        is_out_there = not group.low[n] + margin < value < group.high[n] - margin
        if is_out_there and is_transmitter_fault(own.condition):
            own.condition = SignalStatus.SATURATED.value
