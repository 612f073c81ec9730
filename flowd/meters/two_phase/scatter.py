"""What a fit's residuals say of its scatter: how much of it is noise, and whether it is even."""

from typing import NamedTuple

import numpy as np

from flowd.jit import Floats
from flowd.uncertainty import Fit, UndeterminedError, regression

_FEWEST_SPARE_POINTS = 4


class Split(NamedTuple):
    noise_share: float
    """Of the scatter's variance. The rest is lack of fit, which no averaging removes."""
    curvature: Floats
    """The factors of further terms in what the fit misses. Zero unless they lower the scatter."""


def split(fit: Fit, terms: Floats) -> Split:
    """By fitting the residuals to more `terms`: a row for each point, weighted as the fit was.

    What these cannot explain is noise. With too few points to tell, none is taken to be.
    """
    points, count = terms.shape
    if points < count + _FEWEST_SPARE_POINTS or not fit.scatter > 0:
        return Split(0.0, np.zeros(count))
    try:
        curved = regression.least_squares(terms, fit.residuals)
    except UndeterminedError:
        return Split(0.0, np.zeros(count))
    share = (curved.scatter / fit.scatter) ** 2
    return Split(share, curved.coefficients) if share < 1 else Split(1.0, np.zeros(count))


def grows_with_value(fit: Fit) -> bool:
    """Whether a scatter in proportion to the value is e times as likely as a constant one."""
    if not (fit.scatter > 0 and fit.fitted.min() > 0):
        return False
    relative = fit.residuals / fit.fitted * np.exp(np.log(fit.fitted).mean())
    gain = len(relative) / 2 * np.log((fit.residuals @ fit.residuals) / (relative @ relative))
    return bool(gain > 1)
