"""Uncertainties as users write them."""

import math
import re
from dataclasses import dataclass

from flowd.inputs.units import Unit, split_quantity

_SHARE_OF = re.compile(r"(.{1,40}%) ?(?:of )?(?:the |calibrated )?(span|reading)", re.IGNORECASE)


@dataclass(frozen=True)
class Uncertainty:
    """A standard uncertainty: a share of the reading and an SI amount, in quadrature."""

    relative: float = 0.0
    absolute: float = 0.0

    def relative_to(self, value: float) -> float:
        return math.hypot(self.relative, self.absolute / value)

    def at(self, value: float) -> float:
        return math.hypot(self.relative * value, self.absolute)


def parse_uncertainty(stated: object, of: Unit, span: float | None = None) -> Uncertainty:
    """The standard uncertainty from an expanded one (k = 2), or a list of its parts.

    `span` is the width of the calibrated range, in the same unit.

    >>> from flowd.inputs.units import parse_unit
    >>> parse_uncertainty(["0.1 %", "0.2 K"], of=parse_unit("degC"))
    Uncertainty(relative=0.0005, absolute=0.1)
    """
    parts = stated if isinstance(stated, list) and stated else [stated]
    relative = absolute = 0.0
    for part in parts:
        share = _SHARE_OF.fullmatch(part.strip()) if isinstance(part, str) else None
        number, unit = split_quantity(share[1] if share else part)
        if number < 0:
            raise ValueError(f'"{part}" is negative; drop the sign')
        if share and share[2].lower() == "span":
            if span is None:
                raise ValueError(
                    f'"{part}" needs the span of a signal; add one such as span = [0, 60], '
                    "or give an amount"
                )
            absolute = math.hypot(absolute, number / 100 * span * of.scale)
        elif unit.symbol == "%":
            relative = math.hypot(relative, number / 100)
        elif unit.dimensionality == of.dimensionality or not (number or unit.symbol):
            absolute = math.hypot(absolute, number * (unit if unit.symbol else of).scale)
        else:
            amount = f' or an amount such as "0.2 {of.symbol}"' if of.symbol else ""
            raise ValueError(f'"{part}" does not fit; give a percentage such as "0.1 %"{amount}')
    return Uncertainty(relative / 2, absolute / 2)
