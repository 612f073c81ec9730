"""Uncertainties as users write them."""

import math
from dataclasses import dataclass

from flowd.inputs.units import Unit, split_quantity


@dataclass(frozen=True)
class Uncertainty:
    """A standard uncertainty: a share of the reading and an SI amount, in quadrature."""

    relative: float = 0.0
    absolute: float = 0.0

    def relative_to(self, value: float) -> float:
        return math.hypot(self.relative, self.absolute / value)


def parse_uncertainty(stated: object, of: Unit) -> Uncertainty:
    """The standard uncertainty from an expanded one (k = 2), or a list of its parts.

    >>> from flowd.inputs.units import parse_unit
    >>> parse_uncertainty(["0.1 %", "0.2 K"], of=parse_unit("degC"))
    Uncertainty(relative=0.0005, absolute=0.1)
    """
    parts = stated if isinstance(stated, list) and stated else [stated]
    relative = absolute = 0.0
    for part in parts:
        number, unit = split_quantity(part)
        if number < 0:
            raise ValueError(f'"{part}" is negative; drop the sign')
        if unit.symbol == "%":
            relative = math.hypot(relative, number / 100)
        elif unit.dimensionality == of.dimensionality:
            absolute = math.hypot(absolute, number * unit.scale)
        else:
            amount = f' or an amount such as "0.2 {of.symbol}"' if of.symbol else ""
            raise ValueError(f'"{part}" does not fit; give a percentage such as "0.1 %"{amount}')
    return Uncertainty(relative / 2, absolute / 2)
