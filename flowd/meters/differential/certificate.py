"""Reads a flow calibration: a table of C against Re, or a single C."""

from typing import NamedTuple

import numpy as np

from flowd.errors import InputError
from flowd.inputs import Files, units
from flowd.inputs.tables import Table
from flowd.jit import Floats
from flowd.meters.differential.parameters import MOST_POINTS
from flowd.meters.differential.settings import DifferentialSettings

_FURTHEST = 0.3  # From the standard's C. Backwards, an element can be anything.
_FURTHEST_IN_REVERSE = 0.7
_LEAST_REYNOLDS = 100
_SAME_POINT = 0.01  # In ln Re. Runs that are so close repeat one flow.
_STEEPEST = 0.3  # ∂ln C/∂ln Re


class Certificate(NamedTuple):
    name: str
    reynolds: Floats
    """Rising. It is 1 for a single C."""
    coefficients: Floats
    u: float | None
    """Relative."""
    span: tuple[float, float] | None
    """Of Re."""


def read_certificate(
    settings: DifferentialSettings, prefix: str, files: Files, usual_c: float
) -> Certificate | None:
    """The one whose keys begin with this prefix, if the meter has it."""
    name, single, u, span = (
        getattr(settings, prefix + key)
        for key in (
            "calibration",
            "discharge_coefficient",
            "calibration_uncertainty",
            "reynolds_range",
        )
    )
    either = f"{prefix}calibration (a table) and {prefix}discharge_coefficient"
    if name is None and single is None:
        if u is not None:
            raise ValueError(f"{prefix}calibration_uncertainty needs one of {either}; add that")
        return None
    if name is not None and single is not None:
        raise ValueError(f"give only one of {either}")

    furthest = _FURTHEST_IN_REVERSE if prefix else _FURTHEST
    too_far = f"is far from the standard's {usual_c:.3f}; check it, and the kind of meter"
    span = span and (span[0], span[1])
    if name is None:
        if abs(single / usual_c - 1) > furthest:
            raise ValueError(f"{prefix}discharge_coefficient = {single:g} {too_far}")
        return Certificate(f"C = {single:g}", np.ones(1), np.array([single]), u, span)

    table = files.table(name)
    reynolds = table.positive("reynolds", units.NUMBER)
    coefficients = table.positive("discharge_coefficient", units.NUMBER)
    if not len(table):
        raise InputError(f"{table.path}: has no points; add a row for each Reynolds number")
    for index, (number, c) in enumerate(zip(reynolds, coefficients, strict=True)):
        if abs(c / usual_c - 1) > furthest:
            raise table.problem(index, f"a discharge coefficient of {c:g} {too_far}")
        if number < _LEAST_REYNOLDS:
            raise table.problem(index, f"Re = {number:g} is too low; write it out in full")
    if u is None and "uncertainty" in table:
        u = float(np.abs(table.percentages("uncertainty")).max()) / 2
    points = _merged(table, reynolds, coefficients)
    if span is None and len(points[0]) > 1:
        span = reynolds.min(), reynolds.max()
    return Certificate(name, *points, u, span)


def _merged(table: Table, reynolds: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """In rising order, with the mean of the runs at each flow."""
    places, groups = np.log(reynolds), list[list[int]]()
    for index in np.argsort(places, kind="stable").tolist():
        if not groups or places[index] - places[groups[-1][0]] > _SAME_POINT:
            groups.append([])
        groups[-1].append(index)
    if len(groups) > MOST_POINTS:
        raise InputError(
            f"{table.path}: has {len(groups)} different flows; keep {MOST_POINTS} at most"
        )
    numbers, values = (
        np.array([each[g].mean() for g in groups]) for each in (reynolds, coefficients)
    )
    slopes = np.diff(np.log(values)) / np.diff(np.log(numbers))
    for step in np.flatnonzero(np.abs(slopes) > _STEEPEST)[:1]:
        raise table.problem(
            groups[step + 1][0],
            f"C jumps from {values[step]:g} at Re = {numbers[step]:g} to {values[step + 1]:g}; "
            "check both points, or give the mean of runs at one flow",
        )
    return numbers, values
