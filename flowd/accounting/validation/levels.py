"""Sudden changes in the level of an hourly series.

A change is the logarithm of a ratio, so that one method serves flow, pressure and temperature.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowd.accounting.validation import series
from flowd.jit import Floats

# A few hours on each side show an edge best in a value that wanders, and many in a noisy one.
_WIDTHS = 3, 8, 24, 48
# In standard deviations of the series' own changes. Two edges that undo each other count together.
_NOTICED, _CLEAR, _ALONE, _TOGETHER = 3.0, 4.5, 5.0, 6.0
_MOST_CLEAR = 8
_KEPT = 0.6  # The share of an edge that must be left on the days after it, or that a return undoes.


class Edge(NamedTuple):
    place: int
    before: int
    """The last hour at the old level."""
    after: int
    """The first at the new one."""
    size: float
    sigmas: float
    width: int


class Step(NamedTuple):
    edge: Edge
    back: Edge | None


class _Scan(NamedTuple):
    """The changes over one width."""

    peaks: list[tuple[int, float]]
    """The places and sizes of the largest, each at least a width from the others."""
    spread: float


class Levels:
    """A series without the hours that are left out. Places count only the others."""

    def __init__(self, values: Floats, weights: Floats, least: float) -> None:
        """A step is at least so large."""
        self._least = least
        self._rows = np.flatnonzero(~np.isnan(values) & (weights > 0))
        self._values, self._weights = values[self._rows], weights[self._rows]
        self._sums = np.cumsum([[0, *self._values * self._weights], [0, *self._weights]], axis=1)

    def edges(self) -> list[Edge]:
        """In the order of time. Of those that are near each other, the clearest stands."""
        kept: list[Edge] = []
        for edge in sorted(self._candidates(), key=lambda each: -each.sigmas):
            alike = (other for other in kept if other.size * edge.size > 0)
            if all(abs(edge.place - other.place) > max(edge.width, other.width) for other in alike):
                kept.append(edge)
        return sorted(kept)

    def steps(self, edges: Sequence[Edge]) -> list[Step]:
        """The edges that another undoes, the clearest first, and the clear ones that last."""
        left, found = list(edges), []
        for sigmas in (_ALONE, _CLEAR, _NOTICED):
            for pair in combinations([edge for edge in left if edge.sigmas >= sigmas], 2):
                if all(edge in left for edge in pair) and self._is_undone(*pair):
                    found.append(Step(*pair))
                    left = [edge for edge in left if edge not in pair]
        clear = [edge.place for edge in edges if edge.sigmas >= _ALONE]
        alone = (edge for edge in left if edge.place in clear and abs(edge.size) >= self._least)
        return found + [Step(edge, None) for edge in alone if self._lasts(edge, clear)]

    def change_at(self, edge: Edge, widest: int) -> tuple[float, float]:
        """This series' change at an edge of another, and the spread of such changes."""
        start, end = np.searchsorted(self._rows, [edge.before + 1, edge.after])
        spreads = {w: scan.spread for w, scan in self._scans.items() if w <= widest}
        if not (spreads and start > 0 and end < len(self._rows)):
            return 0.0, np.inf
        width = min(spreads, key=spreads.__getitem__)
        change = self._level(end, end + width) - self._level(start - width, start)
        return float(change), spreads[width]

    def _level(self, start: ArrayLike, end: ArrayLike) -> Floats:
        first, last = (self._sums[:, np.clip(each, 0, len(self._rows))] for each in (start, end))
        total, weight = last - first
        return np.asarray(np.log(total / weight))

    def _changes(self, width: int, apart: int = 1) -> Floats:
        """From the `width` on. The hour in which a change came is of both levels, and left out."""
        places = np.arange(width, len(self._rows) - width - apart + 1)
        new = self._level(places + apart, places + apart + width)
        changes = new - self._level(places - width, places)
        return np.asarray(changes - np.median(changes))  # A well's decline is no edge.

    @cached_property
    def _scans(self) -> dict[int, _Scan]:
        """A month has few wide windows, so their spread is not believed if it is far too small."""
        scans, least = {}, 1e-9
        for width in _WIDTHS:
            if len(self._rows) >= max(8 * width, series.FEWEST_HOURS):
                scans[width] = _scan(self._changes(width), width, least)
                least = scans[width].spread / 2
        return scans

    def _candidates(self) -> Iterator[Edge]:
        """Over a day or more, a small change is as likely a drift."""
        for width, (peaks, spread) in self._scans.items():
            for middle, size in peaks:
                is_drift = width >= 24 and abs(size) < 2 * self._least
                if not is_drift and (place := self._place_of_edge(middle, width)):
                    sigmas = abs(size) / max(spread, self._spread_across_hole(place, width))
                    before, after = self._rows[place - 1 : place + 1].tolist()
                    yield Edge(place, before, after, size, sigmas, width)

    def _place_of_edge(self, middle: int, width: int) -> int | None:
        """Where two levels fit best. None if a slope fits better, as it does a gradual change."""
        near = slice(middle - width, middle + width + 1)
        values, weights = self._values[near], self._weights[near] / self._weights[near].sum()
        values, time = (each - each @ weights for each in (values, np.arange(len(values))))
        shares = np.cumsum(weights)[:-1]
        by_step = np.cumsum(values * weights)[:-1] ** 2 / (shares * (1 - shares))
        by_slope = (time * values @ weights) ** 2 / (time**2 @ weights)
        return near.start + 1 + int(by_step.argmax()) if by_step.max() > by_slope else None

    def _spread_across_hole(self, place: int, width: int) -> float:
        """A value wanders on while its meter is shut in."""
        hole = int(np.diff(self._rows[max(place - width, 0) : place + width]).max())
        apart = min(hole * len(self._rows) // int(np.ptp(self._rows)), len(self._rows) // 2)
        if apart <= _WIDTHS[0]:
            return 0.0
        at_most = np.sqrt(1 + apart / width) * self._scans[width].spread  # That of a random walk.
        return float(min(_scan(self._changes(width, apart), width + apart, 0.0).spread, at_most))

    def _lasts(self, edge: Edge, others: Sequence[int]) -> bool:
        """On the two days after the first, or else in the later half of the hours there are."""
        since = max([edge.place - 48, *(place for place in others if place < edge.place)])
        start = edge.place + min(24, (len(self._rows) - edge.place) // 2)
        left = self._level(start, start + 48) - self._level(since, edge.place)
        return bool(left / edge.size >= _KEPT)

    def _is_undone(self, edge: Edge, back: Edge) -> bool:
        length = back.place - edge.place
        return bool(
            _KEPT <= -back.size / edge.size <= 1 / _KEPT
            and abs(edge.size) >= self._least
            and length > max(edge.width, back.width) / 2
            and np.hypot(edge.sigmas, back.sigmas) >= _TOGETHER
            and all(self._shows_over(each, min(length, 24)) for each in (edge, back))
        )

    def _shows_over(self, edge: Edge, width: int) -> bool:
        """A faint edge may be a few odd hours, and no change of level."""
        place = edge.place
        change = self._level(place, place + width) - self._level(place - width, place)
        return bool(edge.sigmas > 2 * _ALONE or change / edge.size >= _KEPT)


def _scan(changes: Floats, width: int, least: float) -> _Scan:
    """The spread is that of the changes away from the clear peaks, which would inflate it.

    As in Rosner's test, peaks are set aside one by one, and all count up to the last that stands
    out from what is left. So several faults do not hide each other.
    """
    left, peaks = changes.copy(), list[tuple[int, float]]()
    spread = max(float(np.sqrt(np.mean(left**2))), least)
    while len(peaks) < 3 * _MOST_CLEAR and not np.isnan(left).all():
        place = int(np.nanargmax(abs(left)))
        peaks.append((width + place, size := float(left[place])))
        near = left[max(place - width, 0) : place + width + 1]
        near[near * size >= 0] = np.nan
        known = left[~np.isnan(left)]
        if len(peaks) <= _MOST_CLEAR and len(known) >= 4 * width:
            of_rest = max(float(np.sqrt(np.mean(known**2))), least)
            spread = of_rest if abs(size) >= _CLEAR * of_rest else spread
    return _Scan([peak for peak in peaks if abs(peak[1]) > _NOTICED * spread], max(spread, 1e-9))
