"""The units in which figures are published."""

from functools import cache
from typing import NamedTuple, TypeAlias

from flowd.inputs import AMOUNT_UNITS, SECONDS_IN, Unit, split_rate


class Scale(NamedTuple):
    """The unit of an amount, a flowrate or a heating value."""

    symbol: str
    per_si: float

    def from_si(self, si: float) -> float:
        return si * self.per_si

    def to_si(self, number: float) -> float:
        return number / self.per_si


DisplayUnit: TypeAlias = Scale | Unit


@cache
def amount_unit(symbol: str) -> Scale:
    """The unit of a total. Ledger format 1 can label MWh as "MW".

    >>> amount_unit("t").from_si(2500.0)
    2.5
    """
    return Scale(symbol, 1 / AMOUNT_UNITS[split_rate(symbol)[0]].si)


@cache
def rate_unit(symbol: str) -> Scale:
    """The unit of an amount for each unit of time, or for each unit of another amount.

    >>> rate_unit("kg/h").from_si(2.0), rate_unit("MJ/m3").to_si(40.0)
    (7200.0, 40000000.0)
    """
    amount, per = split_rate(symbol)
    if per in SECONDS_IN:
        return Scale(symbol, amount_unit(amount).per_si * SECONDS_IN[per])
    return Scale(symbol, AMOUNT_UNITS[per].si / AMOUNT_UNITS[amount].si)
