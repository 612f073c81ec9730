"""What the draws of a Monte Carlo run say, after JCGM 101."""

import math
from typing import NamedTuple

import numpy as np

from flowd.jit import Floats
from flowd.uncertainty.gum import NORMAL_95

_TOLERANCE = 0.05
"""In units of u: half a unit in the second digit of u, at its widest (JCGM 101, 7.9.2)."""


class Distribution(NamedTuple):
    mean: float
    u: float
    shortest: tuple[float, float]
    symmetric: tuple[float, float]
    """Two intervals that hold 95 %. This one leaves 2.5 % on each side."""

    def validates(self, value: float, u: float) -> bool:
        """Whether a first-order result has this interval (JCGM 101, 8.2).

        The symmetric one is compared, because the ends of the shortest settle far more slowly.
        """
        ends = value - NORMAL_95 * u, value + NORMAL_95 * u
        return bool(np.abs(np.subtract(ends, self.symmetric)).max() <= _TOLERANCE * u)


def summarise(draws: Floats) -> Distribution:
    """The mean and deviation (JCGM 101, 7.6) and the intervals (7.7), in the draws' unit.

    An interval runs from the r-th of M sorted draws to the (r + 0.95 M)-th. Its ends need some
    200,000 draws. Draws without a result are left out.
    """
    ordered = np.sort(draws)
    ordered = ordered[: np.searchsorted(ordered, np.inf)]
    if len(ordered) < 2:
        return Distribution(math.nan, math.nan, (math.nan, math.nan), (math.nan, math.nan))
    span = int(0.95 * len(ordered))
    shortest = int(np.argmin(ordered[span:] - ordered[: len(ordered) - span]))
    symmetric = (len(ordered) - span) // 2
    low, high = ([float(ordered[s + end]) for s in (shortest, symmetric)] for end in (0, span))
    return Distribution(
        float(ordered.mean()), float(ordered.std(ddof=1)), (low[0], high[0]), (low[1], high[1])
    )
