"""From the sums that the kernels keep to the model's amounts."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from flowd.engine.totals.amounts import REPORTED_TOTALS, report_totals
from flowd.jit import Struct, kernel
from flowd.model import Amounts, Budget, Direction, Origin, Part, Quantity, Scale, amount_unit
from flowd.station import PublishedOutput

_PARTS = {way: (Part(way), Part(way, Origin.FAULT)) for way in Direction}


class Reported(NamedTuple):
    """One REPORTED_TOTALS in plain numbers, which Python reads far faster. Each is by output."""

    measured: list[float]
    u: list[float]
    k: list[float]
    substituted: list[float]

    @classmethod
    def each_of(cls, totals: np.ndarray) -> list["Reported"]:
        columns = (totals[field].tolist() for field in cls._fields)
        return list(map(cls._make, zip(*columns, strict=True)))


def reported(amounts: np.ndarray) -> list[Reported]:
    """The figures of each AMOUNTS."""
    into = np.zeros(len(amounts), REPORTED_TOTALS)
    _report_each(np.asarray(amounts).copy(), into)
    return Reported.each_of(into)


def to_amounts(
    outputs: Mapping[int, PublishedOutput],
    figures: Mapping[Direction, Reported],
    budget: Callable[[Direction, int], Budget] | None = None,
) -> Amounts:
    """`budget` gives that of a direction and an output."""
    parts = {}
    for direction, (measured, u, k, substituted) in figures.items():
        own, fault = _PARTS[direction]
        parts[own] = {
            o.total_name: Quantity(measured[n], u[n], k[n], None, budget and budget(direction, n))
            for n, o in outputs.items()
        }
        parts[fault] = {o.total_name: Quantity(substituted[n]) for n, o in outputs.items()}
    return Amounts(parts)


def total_units(outputs: Mapping[int, PublishedOutput]) -> dict[str, Scale]:
    return {each.total_name: amount_unit(each.total_unit) for each in outputs.values()}


def restart_totals(
    meter: Struct,
    outputs: Mapping[int, PublishedOutput],
    both_ways: bool,
    directions: Collection[Direction] = tuple(Direction),
) -> Amounts:
    """Set these outputs to zero in one METER. Returns where they ended."""
    ended, places = {}, list(outputs)
    for direction in directions:
        amounts = meter[f"{direction.prefix}totals"]
        has_gas = np.any([amounts["measured"], amounts["substituted"]])
        if direction is Direction.FORWARD or both_ways or has_gas:
            [ended[direction]] = reported(np.array([amounts]))
        for field in amounts.dtype.names:
            amounts[field][places] = 0.0
    for field in ("held", "held_substituted", "held_back", "unmatched", "unmatched_substituted"):
        meter["carried"][field][places] = 0.0
    return to_amounts(outputs, ended)


@kernel
def _report_each(amounts: np.ndarray, into: np.ndarray) -> None:
    for n in range(len(amounts)):
        report_totals(amounts[n], into[n])
