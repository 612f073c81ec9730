"""Robust statistics of an hourly series of positive values, in which NaN is an hour left out."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from flowd.jit import Floats

FEWEST_HOURS = 48
"""Fewer show nothing of a meter's habits."""
_SIGMA_PER_MAD = 1.4826
# An outlier is beyond the 97th percentile by four times that one's distance from the 75th. For
# normal noise this is 6.7 σ, and it moves out by itself where the values have a long tail.
_TAIL, _FENCE = (0.75, 0.97), 4.0


def spread(values: Floats) -> float:
    """The standard deviation of the known values, as the ordinary ones among them show it."""
    known = values[~np.isnan(values)]
    return max(_SIGMA_PER_MAD * float(np.median(abs(known - np.median(known)))), 1e-9)


def running_quantile(values: Floats, width: int, quantile: float = 0.5) -> Floats:
    """Of the known values, over an odd number of them."""
    known, found = ~np.isnan(values), np.full(len(values), np.nan)
    if known.any():
        windows = sliding_window_view(np.pad(values[known], width // 2, mode="reflect"), width)
        found[known] = np.sort(windows)[:, round(quantile * (width - 1))]
    return found


def without_daily_swing(values: Floats, hour_of_day: NDArray[np.int64]) -> Floats:
    """The swing is smooth, so that the cycles of a well on a timer are not taken for it.

    One that is lost in the noise is left in, since its estimate would only add to that.
    """
    ratios = np.log(values / running_quantile(values, 25))
    by_hour = [ratios[(hour_of_day == hour) & ~np.isnan(ratios)] for hour in range(24)]
    if len(known := [hour for hour in range(24) if len(by_hour[hour]) >= 5]) < 12:
        return values
    angles = np.outer(np.arange(24), np.arange(4)) * np.pi / 12
    waves = np.hstack([np.cos(angles), np.sin(angles[:, 1:])])
    usual = [np.median(by_hour[hour]) for hour in known]
    swing = (waves @ np.linalg.lstsq(waves[known], usual)[0])[hour_of_day]
    return values / np.exp(swing) if spread(ratios - swing) < 0.7 * spread(ratios) else values


def is_beyond_fence(excess: Floats, least: float) -> NDArray[np.bool_]:
    """Where a value is far above all the others, and above the `least`."""
    if np.count_nonzero(~np.isnan(excess)) < FEWEST_HOURS:
        return np.zeros(len(excess), bool)
    inner, outer = np.nanquantile(excess, _TAIL)
    return excess > max(float(outer + _FENCE * (outer - inner)), least)
