"""Sets aside the few rows that a clock or a typist has dated wrongly.

One that is dated ahead would otherwise make all the rows after it seem late.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import pairwise, takewhile
from statistics import median_low

from flowd.inputs.tables import Notes
from flowd.logs.rows import LogRow

MOST_STRAYS = 5
"""In one run. More are taken for rows out of order."""
_SEEN_AHEAD = 2 * MOST_STRAYS + 1
_FAR = 300 * 86400 * 10**6


def least_jump(start: list[LogRow]) -> float:
    """The microseconds from one row to the next beyond which the second is looked into."""
    steps = [b.time - a.time for a, b in pairwise(start) if b.time > a.time]
    return 2.5 * median_low(steps) if steps else math.inf


def without_strays(entries: Iterator[LogRow], jump: float, notes: Notes) -> Iterator[LogRow]:
    waiting, latest, passed = deque[LogRow](), None, 0

    def later_times() -> list[int]:
        times: list[int] = []
        for at in range(_SEEN_AHEAD):
            if at == len(waiting) and (following := next(entries, None)):
                waiting.append(following)
            if at == len(waiting) or len(times) >= _SEEN_AHEAD:
                break
            before = waiting[at].before
            times += [*(before.times[:_SEEN_AHEAD].tolist() if before else ()), waiting[at].time]
        return times[:_SEEN_AHEAD]

    while entry := waiting.popleft() if waiting else next(entries, None):
        if not entry.before and (latest is None or entry.time - latest > jump):
            later = later_times()
            if _is_ahead(entry.time, latest, later, jump) or _is_far_off(
                entry.time, latest if passed > 3 else None, passed, later, max(_FAR, 40 * jump)
            ):
                notes.add(
                    "rows whose time is far from their neighbours' were set aside", entry.line
                )
                continue
        if latest is None or entry.time > latest:
            latest = entry.time
        passed += 1
        yield entry


def _is_ahead(time: int, latest: int | None, later: list[int], jump: float) -> bool:
    """Whether the log soon goes on from where it was, with more rows than had left."""
    back = next((at for at, each in enumerate(later[:MOST_STRAYS]) if each < time), None)
    if back is None or (latest is None and time - later[back] <= jump):
        return False
    returned = len(list(takewhile(lambda each: (latest or 0) <= each < time, later[back:])))
    return returned > back + 1 or (latest is not None and returned == len(later))


def _is_far_off(time: int, latest: int | None, passed: int, later: list[int], far: float) -> bool:
    """Whether it is one of the first or the last two rows, and most of a year from the rest."""
    if latest is not None:
        return len(later) < 2 and time - latest > far
    return not passed and len(later) > 4 and min(later[1:]) - time > far
