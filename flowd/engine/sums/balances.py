"""Whether the meters of a balance agree over an hour or a day.

E_n = |Σ ±Qᵢ| / (U + line pack), over the cycles in which every member measured. Above 1, the
difference is more than the meters' uncertainties allow.
"""

import math
from typing import Any

import numpy as np

from flowd.engine.sums.amounts import FORWARD, REVERSE
from flowd.engine.sums.tables import compared_output
from flowd.jit import Floats, Struct, StructArray, kernel, layout
from flowd.station import Meter, Station

_SHORTEST = 900.0  # Seconds. Over less, the timing of samples and the line pack rule.

BALANCE = layout(
    seconds=np.float64,
    net=np.float64,
    gross=np.float64,
    term_variance=np.float64,
    variance=np.float64,  # Of the errors that are new in each cycle, and of each interruption.
    trend=np.float64,
    u=np.float64,  # These two give the coverage factor.
    expanded=np.float64,
)


@kernel
def add_comparison(
    balance: Struct,
    kept: Floats,
    given: tuple[Struct, StructArray, Floats],
    output: int,
    terms: StructArray,
    share: float,
    seconds: float,
) -> None:
    """Add a share of a valid cycle. `kept`, and the terms `given`, are by term and direction."""
    comparison, increments, gained = given
    has_begun, lumps = balance.seconds > 0, 0.0
    if not has_begun:
        kept[:] = 0.0
    balance.seconds += share * seconds
    balance.net += share * comparison.net
    balance.gross += share * comparison.gross
    for way in (FORWARD, REVERSE):
        increment = increments[way]
        balance.variance += share * increment.variance[output]
        balance.trend += share * increment.trend_error[output] * (1 if way == FORWARD else -1)
        balance.u += share * increment.u[output]
        balance.expanded += share * increment.expanded[output]
    balance.term_variance = 0.0
    for t in range(len(terms)):
        own = kept[t]
        for way in (FORWARD, REVERSE):
            if terms[t].is_lump:
                own[way] = max(own[way], gained[t, way])
                lumps += own[way] ** 2
            else:
                own[way] += share * gained[t, way]
        if terms[t].both_ways:
            balance.term_variance += (own[FORWARD] - own[REVERSE]) ** 2
        else:
            balance.term_variance += own[FORWARD] ** 2 + own[REVERSE] ** 2
    if comparison.resumes and has_begun:  # Slow counters held gas back at two more ends.
        balance.variance += share * lumps


def balance_fields(station: Station, meter: Meter, balance: Struct) -> dict[str, Any]:
    """Of a record. `en` is None if the period was too short, or nothing flowed."""
    output = station.outputs(meter.kind)[compared_output(meter)]
    k = balance.expanded / balance.u if balance.u else 2.0
    expanded = k * math.sqrt(balance.term_variance + balance.variance + balance.trend**2 / 3)
    limit = expanded + meter.prepared.parameters.line_pack
    is_judged = balance.seconds >= _SHORTEST - 1e-6 and balance.gross > limit > 0
    figures = {
        "difference": balance.net,
        "U": expanded,
        "limit": limit,
        "throughput": (balance.gross + abs(balance.net)) / 2,
    }
    return {
        "en": float(abs(balance.net) / limit) if is_judged else None,
        "balance": {
            "quantity": output.total_name,
            **{name: float(si * output.total_per_si) for name, si in figures.items()},
            "unit": output.total_unit,
            "compared_time": float(balance.seconds),
        },
    }
