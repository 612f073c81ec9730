"""A comparison of laboratories, by feasible generalised least squares. Errors are in per cent."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowd.errors import InputError, suggest
from flowd.inputs import units
from flowd.inputs.tables import Table
from flowd.jit import Floats
from flowd.lab import log_polynomial
from flowd.uncertainty import UndeterminedError, regression

_SAME_SET_POINT = 1.08
"""The largest ratio of two flows that were meant to be the same."""
_MOST_POINTS = 3000  # Of one meter. The work grows as their cube.


class Axis(NamedTuple):
    """What says where a point was measured."""

    key: str
    """"reynolds" or "flow". It is blank if the table has neither."""
    label: str


class Points(NamedTuple):
    rows: NDArray[np.int64]
    """Their places in the table."""
    meter: NDArray[np.str_]
    lab: NDArray[np.str_]
    name: NDArray[np.str_]
    """Of the set point, or blank."""
    place: Floats
    """On the axis."""
    error: Floats
    expanded: Floats

    def where(self, chosen: NDArray[np.bool_]) -> "Points":
        return Points._make(column[chosen] for column in self)


def read_points(table: Table) -> tuple[Points, Axis]:
    def optional(name: str) -> NDArray[np.str_]:
        return np.array(table.texts(name) if name in table else [""] * len(table))

    axis, place = _axis(table)
    points = Points(
        np.arange(len(table)),
        optional("meter"),
        np.array(table.texts("lab")),
        np.full(len(table), "") if axis.key else optional("point"),
        place,
        100 * table.percentages("error"),
        100 * table.percentages("uncertainty"),
    )
    for index in np.flatnonzero(points.expanded <= 0).tolist():
        raise table.problem(index, "the uncertainty must be above zero; give the expanded one")
    for key, names in (("lab", points.lab), ("meter", points.meter), ("point", points.name)):
        spellings: dict[str, str] = {}
        for index, name in enumerate(names.tolist()):
            if (first := spellings.setdefault(name.casefold(), name)) != name:
                raise table.problem(
                    index, f'the {key} "{name}" is "{first}" above; write it one way'
                )
    entries = set(zip(points.meter, points.lab, strict=True))
    if not (axis.key or "point" in table) and len(entries) < len(table):
        raise table.header.missing("reynolds", 'add it, or "flow", or "point" with their names')
    return points, axis


def _axis(table: Table) -> tuple[Axis, Floats]:
    if "reynolds" in table:
        return Axis("reynolds", "Re"), table.positive("reynolds", units.NUMBER)
    if "flow" not in table:
        return Axis("", ""), np.ones(len(table))
    flows, unit = table.numbers("flow")
    for index in np.flatnonzero(flows <= 0).tolist():
        raise table.problem(index, "the flow is too low; give a value above zero")
    return Axis("flow", f"Flow, {unit.symbol}".removesuffix(", ")), flows


def by_meter(points: Points) -> Iterator[Points]:
    return (points.where(points.meter == name) for name in dict.fromkeys(points.meter))


def set_points(points: Points) -> NDArray[np.int64]:
    """A number for each, from 0, which those share that have one name or nearly one place."""
    if points.name[0]:
        names = {name: n for n, name in enumerate(dict.fromkeys(points.name.tolist()))}
        return np.array([names[name] for name in points.name.tolist()])
    firsts: list[float] = []
    for place in np.unique(points.place).tolist():
        if not firsts or place > _SAME_SET_POINT * firsts[-1]:
            firsts.append(place)
    return np.searchsorted(firsts, points.place, side="right") - 1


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
    degree: int | None
    """None if there is no curve, and the coefficients are the means at the set points."""


class Pair(NamedTuple):
    """The second facility's points against a curve through the first's, where they overlap."""

    points: Points
    difference: Floats
    en: Floats
    left_out: int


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
    """By a curve of this degree, or with none by the mean at each set point. Raises ValueError."""
    if len(set(points.lab)) < 2:
        raise ValueError("a comparison needs two laboratories or more; add another's points")
    u = np.hypot(points.expanded / 2, u_transfer)
    if degree is None:
        return _by_set_point(points, u)
    design, covariance, warnings = log_polynomial.design(points.place, degree), np.diag(u**2), []
    try:
        uncorrelated = solve(design, points.error, covariance)
        for lab in dict.fromkeys(points.lab):
            own = np.flatnonzero(points.lab == lab)
            block, warning = _block(points.place[own], uncorrelated.d[own], u[own])
            covariance[np.ix_(own, own)] = block
            warnings += [f"{lab}: {warning}"] if warning else []
        correlated = solve(design, points.error, covariance)
        return Evaluation(points, uncorrelated, correlated, warnings, degree)
    except UndeterminedError:
        lower = max(0, min(degree - 1, len(np.unique(points.place)) - 2))
        raise ValueError(
            f"its {len(u)} points do not determine and check a curve of degree {degree}; "
            f"add points at other flows, or give --degree {lower}"
        ) from None


def _by_set_point(points: Points, u: Floats) -> Evaluation:
    """The mean m is weighted by 1/u², and u²(d) = u² − u²(m)."""
    sets = set_points(points)
    shared = np.array([len(set(points.lab[sets == each])) > 1 for each in sets])
    if not shared.any():
        raise ValueError("no two laboratories have a point in common; give --degree 1 for a curve")
    warnings = []
    if alone := int((~shared).sum()):
        warnings.append(f"{alone} points that only one laboratory has were left out")
    points, sets = points.where(shared), sets[shared]
    if len(set(zip(points.lab, sets, strict=True))) < len(sets):
        warnings.append("a laboratory's repeats of a point count as independent; give their mean")
    design = (sets[:, None] == np.unique(sets)).astype(np.float64)
    found = solve(design, points.error, np.diag(u[shared] ** 2))
    return Evaluation(points, found, found, warnings, None)


def _chosen(points: Points, axis: Axis, u_transfer: float, degree: int | None) -> Evaluation:
    """Without a degree: means if the flows were set or there is one point, and else a curve."""
    if len(points.rows) > _MOST_POINTS:
        raise ValueError(f"it has over {_MOST_POINTS} points; give each point's mean of its runs")
    if degree is not None:
        return evaluate(points, u_transfer, degree)
    u = np.hypot(points.expanded / 2, u_transfer)
    best = log_polynomial.best_degree(points.place, points.error, u)
    sets = set_points(points)
    shared = sum(len(set(points.lab[sets == each])) > 1 for each in sets)
    if axis.key != "reynolds" and (not axis.key or shared >= 0.75 * len(sets)):
        return evaluate(points, u_transfer, None)
    if shared == len(sets) and not sets.any():  # All at one point.
        return evaluate(points, u_transfer, None)
    return evaluate(points, u_transfer, best)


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
            evaluation = evaluate(points.where(points.lab != worst), u_transfer, evaluation.degree)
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
    degree = log_polynomial.best_degree(own.place, own.error) if degree is None else degree
    try:
        fit = log_polynomial.fit(own.place, own.error, degree)
    except UndeterminedError:
        raise ValueError(
            f"the points of {first} do not determine a curve; name it second"
        ) from None
    within = (other.place >= own.place.min()) & (other.place <= own.place.max())
    if not within.any():
        raise ValueError(f"{second} has no point in the range of {first}")
    other, order = other.where(within), np.argsort(own.place)
    difference = log_polynomial.design(other.place, degree) @ fit.coefficients - other.error
    expanded = np.interp(other.place, own.place[order], own.expanded[order])
    en = np.abs(difference) / np.sqrt(expanded**2 + other.expanded**2 + (2 * fit.scatter) ** 2)
    return Pair(other, difference, en, int((~within).sum()))


def compare_two_at_set_points(points: Points, first: str, second: str) -> Pair:
    """E_n = |e₁ − e₂|/√(U₁² + U₂²). Raises ValueError."""
    sets = set_points(points)
    others = points.lab == second
    within = others & np.isin(sets, sets[points.lab == first])
    if not within.any():
        raise ValueError(f"{second} has no point in common with {first}")
    own = [(points.lab == first) & (sets == each) for each in sets[within]]
    error, expanded = (
        np.array([c[at].mean() for at in own]) for c in (points.error, points.expanded)
    )
    other = points.where(within)
    en = np.abs(error - other.error) / np.hypot(expanded, other.expanded)
    return Pair(other, error - other.error, en, int((others & ~within).sum()))


class Comparison(NamedTuple):
    axis: Axis
    evaluations: list[Evaluation]
    facilities: tuple[str, str] | None
    pairs: list[Pair]
    singled_out: set[str]
    warnings: list[str]


def compare(
    table: Table, u_transfer: float, degree: int | None, facilities: tuple[str, str] | None
) -> Comparison:
    """A table of two laboratories gets the two-facility E_n unasked."""
    points, axis = read_points(table)
    labs = list(dict.fromkeys(points.lab.tolist()))
    for lab in facilities or ():
        if lab not in labs or facilities == (lab, lab):
            raise InputError(
                f'"{lab}" is not a second laboratory; {suggest(lab, labs)}', field="pair"
            )
    if not labs:
        raise InputError(f"{table.path}: has no rows under its header; add some")
    pair = facilities or ((labs[0], labs[1]) if len(labs) == 2 else None)
    found = Comparison(axis, [], pair, [], set(), [])
    for own in by_meter(points):
        place = f"meter {own.meter[0]}: " if own.meter[0] else ""
        try:
            found.evaluations.append(_chosen(own, axis, u_transfer, degree))
        except ValueError as error:
            raise InputError(f"{table.path}: {place}{error}") from None
        found.singled_out.update(standing_out(found.evaluations[-1], u_transfer))
        found.warnings.extend(place + warning for warning in found.evaluations[-1].warnings)
        try:
            if pair and (found.evaluations[-1].degree is None or not np.ptp(own.place)):
                found.pairs.append(compare_two_at_set_points(own, *pair))
            elif pair:
                found.pairs.append(compare_two(own, pair[0], pair[1], degree))
        except ValueError as error:
            found.warnings.append(f"{place}no two-facility E_n: {error}")
    return found
