"""Slug flow, as two planes of electrodes and a Venturi see it.

Each slug and the bubble behind it differ from the mean in length, liquid, speed and momentum,
independently. The second plane sees them one transit later, with their ripples partly renewed.
"""

from typing import NamedTuple

import numpy as np

from flowd.jit import Floats

_PERIOD = 0.45  # The mean time from one slug to the next, in seconds.
_STEP = 0.008  # Of the finest ripples.
_SLUG_HOLD_UP, _FILM_SHARE = 0.9, 0.35
_HOLD_UP_SCATTER, _SPEED_SCATTER, _MOMENTUM_SCATTER = 0.05, 0.08, 0.1
_RIPPLE, _RIPPLE_KEPT = 0.05, 0.8
# By pair: the top of the pipe sees more of each slug, and sees it move faster, than the bottom.
_HEIGHT = np.concatenate([np.cos(np.pi / 4 * np.arange(8)), np.zeros(4)])[:, None]


class SlugConditions(NamedTuple):
    """The means about which the flow fluctuates, in SI."""

    hold_up: float = 0.0
    dry_capacitance: float = 0.0
    wet_capacitance: float = 1.0
    transit_time: float = 0.0
    """Zero if no slugs pass."""
    dp: float = 0.0


class SlugFlow:
    def __init__(self, rng: np.random.Generator, start: float) -> None:
        self._rng = rng
        self._end = start - 1.0
        # Columns are knots. Rows are the 24 channels, and then the root of Δp.
        self._times, self._levels = np.empty((25, 0)), np.empty((25, 0))

    def capacitances(self, times: Floats, conditions: SlugConditions) -> Floats:
        """A row for each pair in each plane. Times may never go back by more than a second."""
        self._extend(times, conditions)
        hold_ups = [np.interp(times, self._times[row], self._levels[row]) for row in range(24)]
        noisy = hold_ups + self._rng.normal(0, 0.004, (24, len(times)))
        span = conditions.wet_capacitance - conditions.dry_capacitance
        return np.asarray(conditions.dry_capacitance + span * noisy)

    def dp(self, times: Floats, conditions: SlugConditions) -> Floats:
        self._extend(times, conditions)
        return np.asarray(np.interp(times, self._times[-1], self._levels[-1]) ** 2)

    def _extend(self, times: Floats, conditions: SlugConditions) -> None:
        self._end = max(self._end, times[0] - 1.0)
        recent = self._times[0] > times[0] - 2.0
        parts = [(self._times[:, recent], self._levels[:, recent])]
        while self._end <= times[-1] + _STEP:
            parts.append(self._next_slug(conditions))
        self._times, self._levels = (np.hstack(each) for each in zip(*parts, strict=True))
        self._times = np.maximum.accumulate(self._times, axis=1)  # No slug overtakes another.

    def _next_slug(self, conditions: SlugConditions) -> tuple[Floats, Floats]:
        rng, mean = self._rng, conditions.hold_up
        knots = np.arange(max(10, round(rng.gamma(6, _PERIOD / 6) / _STEP)))
        times = np.tile(self._end + _STEP * knots, (25, 1))
        self._end += _STEP * len(knots)
        levels = np.full(times.shape, mean)
        levels[-1] = conditions.dp**0.5
        if not conditions.transit_time:
            return times, levels

        film = _FILM_SHARE * mean
        slug_share = (rng.normal(mean, _HOLD_UP_SCATTER) - film) / (_SLUG_HOLD_UP - film)
        in_slug = np.clip(np.clip(slug_share, 0.03, 0.97) * len(knots) - knots, 0, 1)
        hold_up = film + (_SLUG_HOLD_UP - film) * in_slug
        ripples, fresh = rng.normal(0, _RIPPLE, (2, 12, len(knots)))
        passing = (1 + 0.3 * _HEIGHT) * (hold_up - mean)
        levels[:12] += passing + ripples
        levels[12:24] += passing + _RIPPLE_KEPT * ripples + (1 - _RIPPLE_KEPT**2) ** 0.5 * fresh
        transit_time = conditions.transit_time * rng.normal(1, _SPEED_SCATTER)
        times[12:24] += transit_time * (1 - 0.05 * _HEIGHT)
        levels[-1] *= rng.normal(1, _MOMENTUM_SCATTER) * (1 + 0.4 * (hold_up - hold_up.mean()))
        return times, levels
