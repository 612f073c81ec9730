"""The budgets of a record's amounts, by which records can later be added up."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from flowd.engine.state import EngineState
from flowd.meters import RANDOM_SOURCE, MeterKind
from flowd.model import Budget, Direction, Period
from flowd.station import is_lump_term

Terms: TypeAlias = Mapping[str, np.void]
"""By the name of a term: what it has given to one sum's period, by direction and output."""


def terms_by_sum(state: EngineState, period: Period) -> dict[str, Terms]:
    found: dict[str, dict[str, np.void]] = {}
    amounts = np.asarray(state.terms)[period]["amounts"]
    for (total, term), own in zip(state.term_keys, amounts, strict=True):
        found.setdefault(total, {})[term] = own
    return {**found}


def budget_of(
    kind: MeterKind, amounts: np.void, terms: Terms, direction: Direction, output: int
) -> Budget:
    """One output of an AMOUNTS. Its `u` is the one that `report_totals` gives."""
    columns = amounts["budget"][output].tolist()
    if kind.kernel is not None:
        lasting = {name: columns[n] for n, name in kind.sources.items() if n != RANDOM_SOURCE}
        ends = {"counter": float(amounts["lump"][output]) / math.sqrt(6)}
    else:  # Until a sum's period has gained something, its terms are those of the last one.
        own = {term: float(each[direction][output]) for term, each in terms.items() if columns[0]}
        lasting = {term: u for term, u in own.items() if not is_lump_term(term)}
        ends = {term: u for term, u in own.items() if is_lump_term(term)}
    trend = float(amounts["trend_error"][output]) / 2
    return Budget(lasting, ends, trend, math.sqrt(columns[RANDOM_SOURCE]))
