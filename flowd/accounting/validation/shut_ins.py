"""When a meter's flow was stopped. A shut-in is no fault, and nor is the flush that follows it."""

from typing import NamedTuple

import numpy as np

from flowd.accounting.validation.finding import FLOW, Rows
from flowd.accounting.validation.history import History, Mask, runs, widened

_NEXT_TO_NOTHING = 0.1  # Of the usual flow. A shut valve's signal is seldom exactly zero.
_SELDOM = 0.2  # A meter that stops in more of its hours, or most days, works in cycles.
_MANY_PAUSES = 10
# A well gives more after a shut-in, for some times as long as that lasted, and at most for a day.
_FLUSH_TIMES, _LONGEST_FLUSH = 4, 24


class ShutIns(NamedTuple):
    stops: list[Rows]
    is_shut: Mask
    """With the hour on each side, in which a valve may have been moving."""
    is_flush: Mask
    in_cycles: bool


def shut_ins(history: History) -> ShutIns:
    """Of a meter that works in cycles, only the pauses that are far longer than usual count."""
    is_idle, is_paused = _pauses(history)
    stops = runs(is_paused)
    in_cycles = (is_paused & ~is_idle).sum() > _SELDOM * (~is_idle).sum()
    if in_cycles := bool(in_cycles or len(stops) > max(len(is_paused) / 72, 3)):
        pauses = runs(is_idle)
        ordinary = np.quantile(list(map(len, pauses)), 0.75) if len(pauses) >= _MANY_PAUSES else 0
        stops = [rows for rows in pauses if len(rows) > 2 * (ordinary + 1)]
    is_shut, is_flush = np.zeros((2, len(history.hours)), bool)
    for rows in stops:
        is_shut[rows] = True
        is_flush[rows[-1] + 1 :][: min(_FLUSH_TIMES * len(rows), _LONGEST_FLUSH) + 1] = True
    return ShutIns(stops, widened(is_shut), is_flush, in_cycles)


def _pauses(history: History) -> tuple[Mask, Mask]:
    """The hours with next to no gas, and those in which the flow stopped at all."""
    measured = history.duration - history.times.gap
    is_known = measured > history.duration / 2
    if not history.gas[is_known].any():
        return is_known, is_known
    least = _NEXT_TO_NOTHING * np.quantile(history.gas[is_known] / measured[is_known], 0.75)
    is_idle = is_known & (history.gas <= least * measured)
    stopped = (history.extremes(FLOW)[0] < least) | (history.times.flow < measured - 1)
    return is_idle, is_idle | (is_known & stopped)
