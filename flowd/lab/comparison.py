"""A comparison of laboratories, by feasible generalised least squares. Errors are in per cent."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowd.inputs import units
from flowd.inputs.errors import InputError, suggest
from flowd.inputs.tables.table import Table
from flowd.jit import Floats
from flowd.lab import log_polynomial
from flowd.uncertainty import regression
from flowd.uncertainty.regression import UndeterminedError

_MOST_POINTS = 3000  # Of one meter. The work grows as their cube.


class Points(NamedTuple):
    rows: NDArray[np.int64]
    """Their places in the table."""
    meter: NDArray[np.str_]
    lab: NDArray[np.str_]
    reynolds: Floats
    error: Floats
    expanded: Floats

    def where(self, chosen: NDArray[np.bool_]) -> "Points":
        return Points._make(column[chosen] for column in self)


class Solution(NamedTuple):
    coefficients: Floats
    covariance: Floats
    d: Floats
    u_d: Floats

    @property
    def en(self) -> Floats:
        return np.abs(self.d) / (2 * self.u_d)


class Evaluation(NamedTuple):
    """Of one transfer meter."""

    points: Points
    uncorrelated: Solution
    correlated: Solution
    warnings: list[str]


class Pair(NamedTuple):
    """The second facility's points against a curve through the first's, where they overlap."""

    points: Points
    difference: Floats
    en: Floats
    left_out: int


def read_points(table: Table) -> Points:
    meter = table.texts("meter") if "meter" in table else [""] * len(table)
    points = Points(
        np.arange(len(table)),
        np.array(meter),
        np.array(table.texts("lab")),
        table.positive("reynolds", units.NUMBER),
        100 * table.percentages("error"),
        100 * table.percentages("uncertainty"),
    )
    for index in np.flatnonzero(points.expanded <= 0).tolist():
        raise table.problem(index, "the uncertainty must be above zero; give the expanded one")
    for key, names in (("lab", points.lab), ("meter", points.meter)):
        spellings: dict[str, str] = {}
        for index, name in enumerate(names.tolist()):
            if (first := spellings.setdefault(name.casefold(), name)) != name:
                raise table.problem(
                    index, f'the {key} "{name}" is "{first}" above; write it one way'
                )
    return points


def by_meter(points: Points) -> Iterator[Points]:
    return (points.where(points.meter == name) for name in dict.fromkeys(points.meter))


def solve(design: Floats, error: Floats, covariance: Floats) -> Solution:
    """With P = A (AᵀV⁻¹A)⁻¹AᵀV⁻¹: d = (I − P) e, whose covariance is V − A (AᵀV⁻¹A)⁻¹Aᵀ."""
    root = np.linalg.cholesky(covariance)
    fit = regression.least_squares(np.linalg.solve(root, design), np.linalg.solve(root, error))
    variances = np.diag(covariance) - np.square(design @ fit.whitening.T).sum(axis=1)
    if (variances < 1e-9 * np.diag(covariance)).any():
        raise UndeterminedError
    d = error - design @ fit.coefficients
    return Solution(fit.coefficients, fit.whitening.T @ fit.whitening, d, np.sqrt(variances))


def evaluate(points: Points, u_transfer: float, degree: int | None) -> Evaluation:
    """Raises ValueError, with the cause and the fix."""
    if len(set(points.lab)) < 2:
        raise ValueError("a comparison needs two laboratories or more; add another's points")
    if len(points.rows) > _MOST_POINTS:
        raise ValueError(f"it has over {_MOST_POINTS} points; give each point's mean of its runs")
    u = np.hypot(points.expanded / 2, u_transfer)
    degree = degree or log_polynomial.best_degree(points.reynolds, points.error, u)
    design, covariance, warnings = log_polynomial.design(points.reynolds, degree), np.diag(u**2), []
    try:
        uncorrelated = solve(design, points.error, covariance)
        for lab in dict.fromkeys(points.lab):
            own = np.flatnonzero(points.lab == lab)
            block, warning = _block(points.reynolds[own], uncorrelated.d[own], u[own])
            covariance[np.ix_(own, own)] = block
            warnings += [f"{lab}: {warning}"] if warning else []
        return Evaluation(points, uncorrelated, solve(design, points.error, covariance), warnings)
    except UndeterminedError:
        raise ValueError(
            f"its {len(u)} points do not determine and check a curve of degree {degree}; "
            "add points at other Reynolds numbers, or lower --degree"
        ) from None


def standing_out(evaluation: Evaluation, u_transfer: float) -> Iterator[str]:
    """The laboratories with most of their points above E_n = 1, worst first.

    A biased one pulls the curve away from the honest ones. So each is left out before the next is
    judged. Between two, nothing tells which is wrong.
    """
    while len(labs := set(evaluation.points.lab.tolist())) > 2:
        points, found = evaluation.points, evaluation.correlated
        median, worst = max((np.median(found.en[points.lab == lab]), lab) for lab in labs)
        if median <= 1:
            return
        yield worst
        try:
            evaluation = evaluate(
                points.where(points.lab != worst), u_transfer, len(found.coefficients) - 1
            )
        except ValueError:
            return


def _block(reynolds: Floats, d: Floats, u: Floats) -> tuple[Floats, str]:
    """One laboratory's covariance. What does not scatter about its own trend is systematic."""
    if len(u) < 3:
        return np.diag(u**2), "it has under three points, which are taken as uncorrelated"
    degree = 1 if np.ptp(np.log(reynolds)) > 1e-6 else 0
    trend = log_polynomial.fit(reynolds, d, degree)
    along = log_polynomial.design(reynolds, degree) @ trend.whitening.T
    along /= np.linalg.norm(along, axis=1, keepdims=True)  # Its products are then the correlations.
    scatter = np.clip(trend.scatter, 1e-3 * u, u)
    systematic = np.sqrt(u**2 - scatter**2)[:, None] * along
    warning = ""
    if exceeded := int((trend.scatter > u).sum()):
        warning = (
            f"its scatter of {trend.scatter:.3f} % exceeds the standard uncertainty of {exceeded} "
            "of its points, which are taken as uncorrelated"
        )
    return np.diag(scatter**2) + systematic @ systematic.T, warning


def compare_two(points: Points, first: str, second: str, degree: int | None) -> Pair:
    """E_n = |e₁ − e₂|/√(U₁² + U₂² + U_fit²). Raises ValueError."""
    own, other = (points.where(points.lab == lab) for lab in (first, second))
    degree = degree or log_polynomial.best_degree(own.reynolds, own.error)
    try:
        fit = log_polynomial.fit(own.reynolds, own.error, degree)
    except UndeterminedError:
        raise ValueError(
            f"the points of {first} do not determine a curve; name it second"
        ) from None
    within = (other.reynolds >= own.reynolds.min()) & (other.reynolds <= own.reynolds.max())
    if not within.any():
        raise ValueError(f"{second} has no point in the Reynolds numbers of {first}")
    other, order = other.where(within), np.argsort(own.reynolds)
    difference = log_polynomial.design(other.reynolds, degree) @ fit.coefficients - other.error
    expanded = np.interp(other.reynolds, own.reynolds[order], own.expanded[order])
    en = np.abs(difference) / np.sqrt(expanded**2 + other.expanded**2 + (2 * fit.scatter) ** 2)
    return Pair(other, difference, en, int((~within).sum()))


class Comparison(NamedTuple):
    evaluations: list[Evaluation]
    facilities: tuple[str, str] | None
    pairs: list[Pair]
    singled_out: set[str]
    warnings: list[str]


def compare(
    table: Table, u_transfer: float, degree: int | None, facilities: tuple[str, str] | None
) -> Comparison:
    """A table of two laboratories gets the two-facility E_n unasked."""
    points = read_points(table)
    labs = list(dict.fromkeys(points.lab.tolist()))
    for lab in facilities or ():
        if lab not in labs or facilities == (lab, lab):
            raise InputError(f'--pair: "{lab}" is not a second laboratory; {suggest(lab, labs)}')
    if not labs:
        raise InputError(f"{table.path}: has no rows under its header; add some")
    pair = facilities or ((labs[0], labs[1]) if len(labs) == 2 else None)
    found = Comparison([], pair, [], set(), [])
    for own in by_meter(points):
        place = f"meter {own.meter[0]}: " if own.meter[0] else ""
        try:
            found.evaluations.append(evaluate(own, u_transfer, degree))
        except ValueError as error:
            raise InputError(f"{table.path}: {place}{error}") from None
        found.singled_out.update(standing_out(found.evaluations[-1], u_transfer))
        found.warnings.extend(place + warning for warning in found.evaluations[-1].warnings)
        try:
            found.pairs.extend([compare_two(own, pair[0], pair[1], degree)] if pair else [])
        except ValueError as error:
            found.warnings.append(f"{place}no two-facility E_n: {error}")
    return found
