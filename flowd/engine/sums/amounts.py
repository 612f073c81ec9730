"""The amounts of a sum. They have signs, and their uncertainty is kept term by term."""

import math
from typing import NamedTuple

import numpy as np

from flowd.engine.totals.amounts import add_compensated, weigh_coverage_factor
from flowd.jit import Floats, Struct, StructArray, kernel, layout
from flowd.meters import MAX_OUTPUTS, RANDOM_SOURCE

FORWARD, REVERSE = 0, 1

INCREMENT = layout(  # What a sum gains in one cycle and one direction.
    measured=(np.float64, MAX_OUTPUTS),
    substituted=(np.float64, MAX_OUTPUTS),
    variance=(np.float64, MAX_OUTPUTS),  # Of the errors that are new in each cycle.
    trend_error=(np.float64, MAX_OUTPUTS),
    swing=(np.float64, MAX_OUTPUTS),  # Its members', with their signs. It goes into `variance`.
    u=(np.float64, MAX_OUTPUTS),  # The sum of its members' standard uncertainties,
    expanded=(np.float64, MAX_OUTPUTS),  # and of their expanded ones.
)
COMPARISON = layout(  # What a balance gains in one cycle. It is of its compared output.
    is_valid=np.bool_,  # Every member measured just this cycle's gas.
    resumes=np.bool_,  # The cycle before was not valid.
    net=np.float64,
    gross=np.float64,  # Without signs.
)

_TERM_AMOUNTS = layout(forward=(np.float64, MAX_OUTPUTS), reverse=(np.float64, MAX_OUTPUTS))
_TERM_PERIOD = layout(amounts=_TERM_AMOUNTS, compared=(np.float64, 2))
TERM_STATE = layout(totals=_TERM_AMOUNTS, hour=_TERM_PERIOD, day=_TERM_PERIOD)
"""How far one standard uncertainty of a term moves each of its sum's amounts."""


class SumIncrements(NamedTuple):
    amounts: StructArray
    """By row, sum and direction."""
    terms: Floats
    """By row, term, direction and output."""
    comparisons: StructArray
    """By row and sum."""


@kernel
def add_sampling(
    increments: StructArray, output: int, member: Struct, place: int, sign: float
) -> None:
    """Add what slow sampling does to the amounts at one `place` of a member's READING_STATUS."""
    weight = sign * (1 - member.substituted[place])
    for way, sampling in enumerate((member.sampling, member.reverse_sampling)):
        increments[way].trend_error[output] += weight * sampling.trend_error[place]
        increments[way].swing[output] += weight * sampling.swing[place]


@kernel
def close_sampling(increments: StructArray) -> None:
    """Flows that are sampled together swing together, so only the sum's own swing counts."""
    for increment in increments:
        for output in range(MAX_OUTPUTS):
            increment.variance[output] += increment.swing[output] ** 2


@kernel
def add_increment(
    amounts: Struct,
    kept: Floats,
    increment: Struct,
    gained: Floats,
    terms: StructArray,
    share: float,
    never_falls: bool,
) -> None:
    """Add a share of one direction's increment. `kept` and `gained` are by term and output."""
    for output in range(MAX_OUTPUTS):
        add_compensated(amounts.measured[output], share * increment.measured[output], never_falls)
        substituted = share * increment.substituted[output]
        add_compensated(amounts.substituted[output], substituted, never_falls)
        if not amounts.budget[output, 0]:  # A period has closed, or a total has begun again.
            kept[:, output] = 0.0
        u = increment.u[output]
        if u:
            weigh_coverage_factor(amounts, output, increment.expanded[output] / u, share * u)
        variance = 0.0
        for t in range(len(terms)):
            if terms[t].is_lump:
                kept[t, output] = max(kept[t, output], gained[t, output])
            else:
                kept[t, output] += share * gained[t, output]
            variance += kept[t, output] ** 2
        amounts.budget[output, 0] = math.sqrt(variance)
        amounts.budget[output, RANDOM_SOURCE] += share * increment.variance[output]
        amounts.trend_error[output] += share * increment.trend_error[output]


def retire_terms(amounts: Struct, kept: Floats) -> None:
    """A reload leaves only kept[term, output]. The others stay in the budget as they are."""
    before = amounts["budget"][:, 0] ** 2
    after = np.where(before > 0, (kept**2).sum(axis=0), 0.0)
    amounts["budget"][:, RANDOM_SOURCE] += np.maximum(before - after, 0.0)
    amounts["budget"][:, 0] = np.sqrt(after)
