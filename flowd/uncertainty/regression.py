"""Ordinary least squares, with what a budget needs to know about the fit."""

import math
from dataclasses import dataclass

import numpy as np

from flowd.jit import Floats, kernel

_LEAST_SINGULAR_RATIO = 1e-12


class UndeterminedError(ValueError):
    """The points cannot tell the coefficients apart."""


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    fitted: Floats
    residuals: Floats
    leverages: Floats
    degrees_of_freedom: int
    whitening: Floats
    """W, such that the coefficients' covariance is s² WᵀW."""

    @property
    def scatter(self) -> float:
        """s, the standard uncertainty of one new observation."""
        return math.sqrt(self.residuals @ self.residuals / self.degrees_of_freedom)

    @property
    def covariance(self) -> Floats:
        return self.scatter**2 * self.whitening.T @ self.whitening

    def outliers(self) -> list[int]:
        """The points that lie over six standard deviations from the fit through all the others."""
        if self.degrees_of_freedom < 8 or self.scatter < 1e-9 * abs(self.fitted).max():
            return []
        own = self.residuals**2 / np.maximum(1 - self.leverages, 1e-9)
        others = (self.residuals @ self.residuals - own) / (self.degrees_of_freedom - 1)
        return np.flatnonzero(own > 6**2 * others).tolist()


def least_squares(design: Floats, observed: Floats) -> Fit:
    """Fit `observed` to the columns of `design`. It needs more rows than columns.

    It minimises |y − Xa|², and a has the covariance s² (XᵀX)⁻¹, with s² = |y − Xa|²/(n − p).
    By SVD on scaled columns: a turbine's curve has a condition number near 1e10, and the normal
    equations would square that.
    """
    rows, columns = design.shape
    norms = np.linalg.norm(design, axis=0)
    if rows <= columns or not norms.all():
        raise UndeterminedError
    left, singular, right = np.linalg.svd(design / norms, full_matrices=False)
    if singular[-1] < _LEAST_SINGULAR_RATIO * singular[0]:
        raise UndeterminedError
    whitening = right / singular[:, None] / norms
    coefficients = (observed @ left) @ whitening
    fitted, leverages = design @ coefficients, (left**2).sum(axis=1)
    return Fit(coefficients, fitted, observed - fitted, leverages, rows - columns, whitening)


@kernel
def spread(whitening: Floats, regressors: tuple[float, ...]) -> float:
    """The standard uncertainty of the fitted curve at one point, in units of the scatter s.

    It is √(xᵀ (XᵀX)⁻¹ x), for the point's regressors x.
    """
    leverage = 0.0
    for row in range(len(regressors)):
        projection = 0.0
        for column in range(len(regressors)):
            projection += whitening[row, column] * regressors[column]
        leverage += projection**2
    return math.sqrt(leverage)
