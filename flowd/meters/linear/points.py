"""Reads the points of a linear meter's calibration table."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from flowd.gas import fluid
from flowd.inputs import units
from flowd.inputs.tables.header import letters
from flowd.inputs.tables.table import Table
from flowd.jit import Floats
from flowd.meters.calibration import line_states
from flowd.meters.kind import MeterContext
from flowd.meters.linear import curve
from flowd.meters.linear.settings import LinearSettings
from flowd.uncertainty import regression

_LEAST_OUTLYING = 0.001
_MOST_OUTLIERS = 3
# Student's t for a two-sided chance of 0.02 %, by degrees of freedom, and then a floor.
_OUTLYING_T = {2: 70.7, 3: 22.2, 4: 13.0, 5: 9.7, 6: 8.0, 7: 7.1, 8: 6.4}
_LEAST_T = 6.0


def read_points(table: Table, settings: LinearSettings, context: MeterContext) -> dict[str, Floats]:
    points = {"flow": table.positive("flow", units.VOLUME_FLOW)}
    if table.prefers(["pressure", "temperature"], to=["density", "reynolds"]):
        states = line_states(table, context)
        viscosity = np.array([fluid.viscosity_at(context.gas, state) for state in states])
        points["pressure"] = np.array([state.pressure for state in states])
        points["density"] = np.array([state.density for state in states])
        mass_flow = points["density"] * points["flow"]
        points["reynolds"] = 4 * mass_flow / (math.pi * viscosity * settings.pipe_diameter)
    else:
        points["density"] = table.positive("density", units.DENSITY)
        points["reynolds"] = table.positive("reynolds", units.NUMBER)
    if table.prefers(["error"], to=["k_factor"]):
        points["k_factor"] = settings.k_factor * (1 + table.percentages("error"))
    elif _is_a_ratio(table):  # The true volume over that which the nominal factor indicates.
        points["k_factor"] = settings.k_factor / table.positive("k_factor", units.NUMBER)
    else:
        points["k_factor"] = table.positive("k_factor", units.PULSES_PER_VOLUME)

    for index, (k_factor, reynolds) in enumerate(
        zip(points["k_factor"], points["reynolds"], strict=True)
    ):
        if abs(k_factor / settings.k_factor - 1) > curve.FURTHEST_FROM_NOMINAL:
            raise table.problem(
                index,
                f"a meter factor of {k_factor:g} 1/m3 is far from the nominal k_factor, "
                f"{settings.k_factor:g} 1/m3; check both, and their units",
            )
        if reynolds < curve.LEAST_REYNOLDS:
            raise table.problem(
                index, f"Re = {reynolds:g} is too low for a turbine; write it out in full"
            )
    return points


def _is_a_ratio(table: Table) -> bool:
    numbers, unit = table.numbers("k_factor")
    is_so_named = letters(table.column("k_factor").header) in ("meterfactor", "mf")
    return is_so_named and not unit.symbol and bool((np.abs(numbers - 1) < 0.3).all())


def outlier_warnings(table: Table, points: Mapping[str, Floats]) -> Iterator[str]:
    """For each point that lies much further from a curve through the others than they do."""
    k_factor, mass_flow = points["k_factor"], points["density"] * points["flow"]
    terms = np.array(list(map(curve.terms, points["reynolds"], mass_flow)))
    # With few points only a simpler curve leaves any to judge by, and it may miss the ends.
    width = max(3, min(terms.shape[1], len(terms) - 7))
    ends = {points["reynolds"].argmin(), points["reynolds"].argmax()} if width < 5 else set()
    kept, suspects, found = list(range(len(terms))), list[tuple[int, float]](), 0
    # One outlier can hide another, so the worst are left out in turn before any is cleared.
    while len(suspects) < _MOST_OUTLIERS and (freedom := len(kept) - width - 1) >= 2:
        try:
            fit = regression.least_squares(terms[kept, :width], k_factor[kept])
        except regression.UndeterminedError:
            break
        off = fit.residuals / np.maximum(1 - fit.leverages, 1e-9)
        worst = int((off * fit.residuals).argmax())
        own = off[worst] * fit.residuals[worst]
        others = (fit.residuals @ fit.residuals - own) / freedom
        index = kept.pop(worst)
        suspects.append((index, off[worst] / k_factor[index]))
        limit = _OUTLYING_T.get(freedom, _LEAST_T)
        if own > limit**2 * others and abs(suspects[-1][1]) > _LEAST_OUTLYING:
            found = len(suspects)
    for index, share in sorted(suspects[:found]):
        if index not in ends or abs(share) > 0.02:
            yield (
                f"{table.place(index)}: its meter factor of {k_factor[index]:g} 1/m3 is an "
                f"outlier, {100 * share:+.2f} % from the curve through the other points; "
                "check it for a slip"
            )
