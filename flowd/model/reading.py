"""A reading: one meter in one cycle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from flowd.model.amounts import MEASURED, Amounts, Part, Quantity
from flowd.model.units import Scale


class Quality(IntEnum):
    """From best to worst."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2

    @property
    def word(self) -> str:
        return _WORDS[self]


_WORDS = [quality.name.lower() for quality in Quality]


@dataclass(frozen=True, slots=True)
class Reading:
    station: str
    meter: str
    epoch: str
    seq: int
    time: int
    quality: Quality
    flags: Sequence[str]
    flows: Mapping[str, Quantity]
    """By name, in the order of their totals. They are negative in reverse."""
    totals: Amounts
    units: Mapping[str, Scale]
    """For each flow and total, the unit in which it is published."""
    details: Mapping[str, float | str | None]
    """Intermediate values for diagnosis, each in the unit that the manual gives."""
    base: Mapping[str, Any] | None
    """The base conditions in the contract's figures, where [station] does not say it all."""
    config: str
    version: str
    skipped: int | None = None
    """With a publish_period: how many of the meter's readings were left out just before it."""

    def shown_flow(self, name: str) -> Quantity:
        """A flowrate in its published unit."""
        return self.flows[name].scaled(self.units[name].per_si)

    def shown_total(self, name: str, part: Part = MEASURED) -> Quantity:
        """A total in its published unit."""
        return self.totals.of(name, part).scaled(self.units[name].per_si)
