"""What the records of sums gain in each cycle."""

import numpy as np
from numpy.typing import NDArray

from flowd.engine.sums.amounts import FORWARD, REVERSE, SumIncrements, add_increment
from flowd.engine.sums.balances import add_comparison
from flowd.engine.sums.tables import SumTables
from flowd.jit import Floats, Struct, StructArray, kernel


def add_rows_of_sums(
    tables: SumTables,
    gains: SumIncrements,
    first: int,
    shares: Floats,
    seconds: Floats,
    period_sums: StructArray,
    terms: NDArray[np.void],
) -> None:
    """From row `first` on, add these shares of rows that lasted so many seconds.

    `terms` are those of the same period.
    """
    kept = terms["amounts"]["forward"], terms["amounts"]["reverse"], terms["compared"]
    _add_rows(tables.sums, tables.terms, gains, first, shares, seconds, period_sums, *kept)


@kernel
def _add_rows(
    rules: StructArray,
    all_terms: StructArray,
    gains: SumIncrements,
    first: int,
    shares: Floats,
    seconds: Floats,
    period_sums: StructArray,
    forward: Floats,
    reverse: Floats,
    compared: Floats,
) -> None:
    for n in range(len(shares)):
        if shares[n]:
            own = shares[n], seconds[n], period_sums, forward, reverse, compared
            _add_row(rules, all_terms, gains, first + n, *own)


@kernel
def _add_row(
    rules: StructArray,
    all_terms: StructArray,
    gains: SumIncrements,
    row: int,
    share: float,
    seconds: float,
    period_sums: StructArray,
    forward: Floats,
    reverse: Floats,
    compared: Floats,
) -> None:
    for s in range(len(rules)):
        rule, increments = rules[s], gains.amounts[row, s]
        sums, first, end = period_sums[rule.meter], rule.terms[0], rule.terms[1]
        terms: Struct = all_terms[first:end]
        gained = gains.terms[row, first:end]
        for way, amounts, kept in (
            (FORWARD, sums.amounts, forward[first:end]),
            (REVERSE, sums.reverse_amounts, reverse[first:end]),
        ):
            add_increment(amounts, kept, increments[way], gained[:, way], terms, share, False)
        if rule.is_balance and gains.comparisons[row, s].is_valid:
            given = gains.comparisons[row, s], increments, gained[:, :, rule.compared_output]
            kept = compared[first:end]
            add_comparison(sums.balance, kept, given, rule.compared_output, terms, share, seconds)
