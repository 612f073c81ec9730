"""Robust statistics of an hourly series of positive values, in which NaN is an hour left out.

Changes are logarithms of ratios, so that one rule serves a flow, a pressure and a temperature.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowd.jit import Floats

FEWEST_HOURS = 48
"""Fewer show nothing of a meter's habits."""
_SIGMA_PER_MAD = 1.4826

# An outlier is beyond the 97th percentile by four times that one's distance from the 75th. For
# normal noise this is 6.7 σ, and it moves out by itself where the values have a long tail.
_TAIL, _FENCE = (0.75, 0.97), 4.0
# A few hours on each side show a step best in a value that wanders, and many in a noisy one.
_WIDTHS = 3, 8, 24
_STEP_SIGMAS, _RETURN_SIGMAS = 6.5, 3.5
_LASTS = 0.6  # The share of a step that must be left on the next two days, or that a return undoes.


class Step(NamedTuple):
    """The places are in the series that was searched."""

    before: int
    """The last hour at the old level."""
    after: int
    """The first at the new one."""
    size: float
    back: int | None = None
    """The first hour that is at the old level again."""


def running_median(values: Floats, width: int) -> Floats:
    """Of the known values, over an odd number of them."""
    known, medians = ~np.isnan(values), np.full(len(values), np.nan)
    if known.any():
        padded = np.pad(values[known], width // 2, mode="reflect")
        medians[known] = np.median(sliding_window_view(padded, width), axis=1)
    return medians


def without_daily_swing(values: Floats, hour_of_day: np.ndarray) -> Floats:
    """A swing is taken out only where a week or more shows it."""
    if np.count_nonzero(~np.isnan(values)) < 7 * 24:
        return values
    ratios = values / running_median(values, 25)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # An hour never known.
        swing = np.array([np.nanmedian(ratios[hour_of_day == hour]) for hour in range(24)])
    return np.asarray(values / np.nan_to_num(swing, nan=1.0)[hour_of_day])


def beyond_fences(ratios: Floats, least: float) -> Floats:
    """1 where a ratio to the usual value is far above the others, -1 where far below, or else 0."""
    excess, sides = ratios - 1, np.zeros(len(ratios))
    if np.count_nonzero(~np.isnan(excess)) >= FEWEST_HOURS:
        for side in (1, -1):
            inner, outer = np.nanquantile(side * excess, _TAIL)
            sides[side * excess > max(outer + _FENCE * (outer - inner), least)] = side
    return sides


def steps(values: Floats, weights: Floats, least: float) -> list[Step]:
    """The sudden changes of level that last, or that are as suddenly undone."""
    places = np.flatnonzero(~np.isnan(values) & (weights > 0))
    if len(places) < FEWEST_HOURS:
        return []
    levels, found = _Levels(values[places], weights[places]), list[Step]()
    edges, until = levels.edges(_STEP_SIGMAS, least), -1
    lesser = levels.edges(_RETURN_SIGMAS, _LASTS * least)
    for edge in edges:
        if edge.place <= until:
            continue
        first, last = edge, levels.undoing(edge, lesser, later=True)
        if not last and not levels.lasts(edge):
            earlier = levels.undoing(edge, lesser, later=False)
            if not earlier or earlier.place <= until:
                continue
            first, last = earlier, edge
        until = last.place + last.width if last else edge.place
        ends = int(places[first.place - 1]), int(places[first.place])
        found.append(Step(*ends, first.size, int(places[last.place]) if last else None))
    return found


class _Edge(NamedTuple):
    place: int
    size: float
    width: int
    sigmas: float


class _Levels:
    """A series with no hours left out, and its weighted means between any two places."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        self._values, self._weights = values, weights
        self._sums = np.concatenate([[0.0], np.cumsum(values * weights)])
        self._weight_sums = np.concatenate([[0.0], np.cumsum(weights)])

    def level(self, start: int | np.ndarray, end: int | np.ndarray) -> Floats:
        start, end = (np.clip(each, 0, len(self._values)) for each in (start, end))
        total = self._sums[end] - self._sums[start]
        return np.asarray(np.log(total / (self._weight_sums[end] - self._weight_sums[start])))

    def edges(self, sigmas: float, least: float) -> list[_Edge]:
        """In the order of time. Of those that are near each other, the clearest stands."""
        candidates = [edge for width in _WIDTHS for edge in self._edges(width, sigmas, least)]
        kept: list[_Edge] = []
        for edge in sorted(candidates, key=lambda each: -each.sigmas):
            alike = (other for other in kept if other.size * edge.size > 0)
            if all(abs(edge.place - other.place) > max(edge.width, other.width) for other in alike):
                kept.append(edge)
        return sorted(kept)

    def _edges(self, width: int, sigmas: float, least: float) -> list[_Edge]:
        """The hour in which a change came is left out, since it is of both levels."""
        if len(self._values) < 6 * width:
            return []
        middle = np.arange(width, len(self._values) - width)
        changes = self.level(middle + 1, middle + 1 + width) - self.level(middle - width, middle)
        changes -= np.median(changes)
        spread = max(_SIGMA_PER_MAD * float(np.median(abs(changes))), 1e-9)
        sizes = abs(changes)
        peaks = sliding_window_view(np.pad(sizes, width // 2 + 1), width // 2 * 2 + 3).max(axis=1)
        found = np.flatnonzero((sizes == peaks) & (sizes > max(sigmas * spread, least)))
        placed = ((self._place_of_step(int(middle[n]), width), float(changes[n])) for n in found)
        return [_Edge(at, size, width, abs(size) / spread) for at, size in placed if at is not None]

    def _place_of_step(self, middle: int, width: int) -> int | None:
        """Where two levels fit best. None if a slope fits better, as it does a gradual change."""
        near = slice(middle - width, middle + width + 1)
        values, weights = self._values[near], self._weights[near]
        values = values - np.average(values, weights=weights)
        shares = np.cumsum(weights)[:-1] / weights.sum()
        by_step = np.cumsum(values * weights)[:-1] ** 2 / (weights.sum() * shares * (1 - shares))
        time = np.arange(len(values)) - np.average(np.arange(len(values)), weights=weights)
        by_slope = (weights * time * values).sum() ** 2 / (weights * time**2).sum()
        return near.start + 1 + int(by_step.argmax()) if by_step.max() > by_slope else None

    def lasts(self, edge: _Edge) -> bool:
        """On the two days after the first, or else in the later half of the hours there are."""
        start = edge.place + min(24, (len(self._values) - edge.place) // 2)
        left = self.level(start, start + 48) - self.level(edge.place - 48, edge.place)
        return bool(left / edge.size >= _LASTS)

    def undoing(self, edge: _Edge, others: list[_Edge], *, later: bool) -> _Edge | None:
        """The nearest edge on that side which is about its opposite."""
        side = [each for each in others if (each.place > edge.place) == later and each != edge]
        opposite = [each for each in side if _LASTS <= -each.size / edge.size <= 1 / _LASTS]
        return min(opposite, key=lambda each: abs(each.place - edge.place), default=None)
