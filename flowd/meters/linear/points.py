"""Reads the points of a linear meter's calibration table."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from flowd.errors import InputError
from flowd.gas import fluid
from flowd.inputs import units
from flowd.inputs.tables import Table, letters
from flowd.jit import Floats
from flowd.meters.calibration import line_states
from flowd.meters.kind import MeterContext
from flowd.meters.linear import curve
from flowd.meters.linear.settings import LinearSettings, VolumeSettings
from flowd.uncertainty import regression

_LEAST_OUTLYING = 0.001
_MOST_OUTLIERS = 3
# Student's t for a two-sided chance of 0.02 %, by degrees of freedom, and then a floor.
_OUTLYING_T = {2: 70.7, 3: 22.2, 4: 13.0, 5: 9.7, 6: 8.0, 7: 7.1, 8: 6.4}
_LEAST_T = 6.0


def read_points(table: Table, settings: VolumeSettings, context: MeterContext) -> dict[str, Floats]:
    """All that a fitted curve needs."""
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
    points["k_factor"] = _k_factors(table, settings)
    for index in np.flatnonzero(points["reynolds"] < curve.LEAST_REYNOLDS).tolist():
        raise table.problem(
            index,
            f"Re = {points['reynolds'][index]:g} is too low for a turbine; write it out in full",
        )
    return points


def read_flows_and_factors(table: Table, settings: LinearSettings) -> dict[str, Floats]:
    """All that interpolation needs, in the table's own order."""
    column = settings.FLOW_KEY if settings.FLOW_KEY in table else "flow"
    return {"flow": table.positive(column, settings.FLOW), "k_factor": _k_factors(table, settings)}


def states_pulses(table: Table) -> bool:
    """Whether its factors are counts per amount, and not errors or ratios."""
    return not (table.prefers(["error"], to=["k_factor"]) or _is_a_ratio(table))


def _k_factors(table: Table, settings: LinearSettings) -> Floats:
    nominal, unit = settings.nominal_k_factor, settings.K_FACTOR.usual_unit
    if "error" not in table and "k_factor" not in table:
        raise InputError(f'{table.path}: has no column "error [%]" or "k_factor"; add one of them')
    if table.prefers(["error"], to=["k_factor"]) or ("error" in table and not settings.k_factor):
        k_factors = nominal * (1 + table.percentages("error"))
    elif _is_a_ratio(table):  # The true volume over that which the nominal factor indicates.
        k_factors = nominal / table.positive("k_factor", units.NUMBER)
    elif settings.k_factor:
        k_factors = table.positive("k_factor", settings.K_FACTOR)
    else:
        raise ValueError(
            f"k_factor is missing, and {table.path.name} gives pulses per amount; add the factor "
            'by which the meter indicates its flow, or give the table "error [%]"'
        )
    for index in np.flatnonzero(
        abs(k_factors / nominal - 1) > curve.FURTHEST_FROM_NOMINAL
    ).tolist():
        raise table.problem(
            index,
            f"a meter factor of {k_factors[index]:g} {unit} is far from the nominal k_factor, "
            f"{nominal:g} {unit}; check both, and their units"
            if settings.k_factor
            else f"an error of {100 * (k_factors[index] - 1):g} % is too great; check it",
        )
    return k_factors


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
