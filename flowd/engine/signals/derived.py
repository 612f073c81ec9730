"""One value from redundant or stacked transmitters, and which of them disagree.

Two disagree when they differ by more than the expanded uncertainty of their difference,
2 √(u₁² + u₂²). The atmosphere's uncertainty is common to gauge transmitters, so it stays out of
that test and does not average away.
"""

import math

import numpy as np

from flowd.engine.signals.status import SignalStatus
from flowd.jit import Struct, StructArray, kernel, layout, new_struct, struct_array
from flowd.station import MOST_TRANSMITTERS, Station

# Shares of its span. A narrow transmitter is left this near to an end, and taken again this far in.
_LEAVE_WITHIN, _RETURN_WITHIN = 0.02, 0.05
_LEAST_U = 1e-100

GROUP = layout(
    is_stacked=np.bool_,
    count=np.int64,
    columns=(np.int64, MOST_TRANSMITTERS),
    u_shared=np.float64,
    # Of each stacked transmitter, in SI: its span, and those ends that another one reaches beyond.
    width=(np.float64, MOST_TRANSMITTERS),
    low=(np.float64, MOST_TRANSMITTERS),
    high=(np.float64, MOST_TRANSMITTERS),
)


def groups(station: Station) -> StructArray:
    """The GROUP of each derived signal."""
    table = struct_array(len(station.derived), GROUP)
    for index, (tag, signal) in enumerate(station.derived.items()):
        count = len(signal.transmitters)
        group = new_struct(GROUP, is_stacked=bool(signal.stacked), count=count)
        group.columns[:count] = [station.columns[name] for name in signal.transmitters]
        group.u_shared = station.u_atmosphere(tag)
        if signal.stacked:
            spans = [
                station.absolute_unit(name).to_si(np.array(station.signals[name].span))
                for name in signal.stacked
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
    group: Struct, memory: Struct, inputs: StructArray, status: StructArray
) -> tuple[float, float, int]:
    """The value and its uncertainty in SI, and a SignalStatus, from one row of the signals."""
    working = fresh = 0  # A bit for each transmitter.
    for n in range(group.count):
        condition, value = status[group.columns[n]].condition, inputs[group.columns[n]].value
        saturated = group.is_stacked and not group.low[n] < value < group.high[n]
        if condition < SignalStatus.MISSING and not saturated:
            working |= 1 << n
            fresh |= (condition == SignalStatus.GOOD) << n
    if not working:
        return math.nan, math.nan, SignalStatus.NO_TRANSMITTER.value
    used, agree = _drop_odd_ones(group, fresh or working, inputs, status)
    if group.is_stacked:
        column = group.columns[_choose(group, memory, used, inputs)]
        value, u = inputs[column].value, _own_u(group, inputs[column])
        _excuse_saturation(group, value, status)
    else:
        value, u = _weighted_mean(group, used, inputs)
    condition = SignalStatus.GOOD.value if fresh else SignalStatus.HELD.value
    for n in range(group.count):
        if used >> n & 1 and status[group.columns[n]].condition == SignalStatus.FROZEN_BY_OPERATOR:
            return value, math.hypot(u, group.u_shared), SignalStatus.FROZEN_BY_OPERATOR.value
    if not agree:  # Either may be right.
        condition = SignalStatus.DISAGREES.value
        for n in range(group.count):
            if used >> n & 1:
                status[group.columns[n]].condition = condition
                u = max(u, abs(inputs[group.columns[n]].value - value) / math.sqrt(3))
    return value, math.hypot(u, group.u_shared), condition


@kernel
def _own_u(group: Struct, signal: Struct) -> float:
    return max(math.sqrt(max(signal.u**2 - group.u_shared**2, 0.0)), _LEAST_U)


@kernel
def _drop_odd_ones(
    group: Struct, used: int, inputs: StructArray, status: StructArray
) -> tuple[int, bool]:
    """The transmitters that are left, and whether they agree. Two cannot outvote each other."""
    while True:
        count, odd, worst, agree = 0, 0, -1.0, True
        for n in range(group.count):
            if not used >> n & 1:
                continue
            one, distance = inputs[group.columns[n]], 0.0
            for m in range(group.count):
                if used >> m & 1:
                    other = inputs[group.columns[m]]
                    limit = 2 * math.hypot(_own_u(group, one), _own_u(group, other))
                    agree &= abs(one.value - other.value) <= limit
                    distance += abs(one.value - other.value) / limit
            count += 1
            if distance > worst:
                odd, worst = n, distance
        if agree or count < 3:
            return used, agree
        used &= ~(1 << odd)
        status[group.columns[odd]].condition = SignalStatus.DISAGREES.value


@kernel
def _weighted_mean(group: Struct, used: int, inputs: StructArray) -> tuple[float, float]:
    """Weighted by 1/u², which gives independent errors the least variance, 1/Σ(1/u²)."""
    total = weights = 0.0
    for n in range(group.count):
        if used >> n & 1:
            weight = 1 / _own_u(group, inputs[group.columns[n]]) ** 2
            total += weight * inputs[group.columns[n]].value
            weights += weight
    return total / weights, 1 / math.sqrt(weights)


@kernel
def _choose(group: Struct, memory: Struct, used: int, inputs: StructArray) -> int:
    """The least uncertain one that is clear of its ends, or failing that, the least uncertain."""
    best, best_rank = 0, (2, math.inf, math.inf)
    for n in range(group.count):
        if used >> n & 1:
            signal = inputs[group.columns[n]]
            margin = group.width[n] * (_LEAVE_WITHIN if n + 1 == memory.in_use else _RETURN_WITHIN)
            is_clear = group.low[n] + margin < signal.value < group.high[n] - margin
            rank = (0 if is_clear else 1, signal.u, group.width[n])
            if rank < best_rank:
                best, best_rank = n, rank
    memory.in_use = best + 1
    return best


@kernel
def _excuse_saturation(group: Struct, value: float, status: StructArray) -> None:
    """A narrow transmitter beyond its span has not failed if the value really is out there."""
    for n in range(group.count):
        own, margin = status[group.columns[n]], group.width[n] * _RETURN_WITHIN
        if not group.low[n] + margin < value < group.high[n] - margin and (
            own.condition == SignalStatus.BEYOND_SPAN
            or own.condition == SignalStatus.OUT_OF_RANGE
            or own.condition == SignalStatus.FROZEN
        ):
            own.condition = SignalStatus.SATURATED.value
