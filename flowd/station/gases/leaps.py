"""How far a gas may change before someone must vouch for the analysis.

A change of supply, as from a pipeline's gas to LNG, stays within these limits. Air in the sample, a
purge, and a change from high-calorific to low-calorific gas do not.
"""

from collections.abc import Mapping
from typing import NamedTuple

from flowd.gas import Description

_MOST_CALORIFIC_VALUE, _MOST_DENSITY = 0.10, 0.12  # Relative. The first is per mass.
_MOST_DILUENT = 0.04  # A mole fraction.
_DILUENTS = (
    *("nitrogen", "oxygen", "carbon_dioxide", "carbon_monoxide", "hydrogen"),
    *("hydrogen_sulfide", "water", "helium", "argon"),
)
_NO_FRACTIONS = "calorific_value", "relative_density"
_PART_OF_A_LEAP = 0.25  # Of the change in the figure that moved most.


class Analysis(NamedTuple):
    figures: Mapping[str, float]
    """In SI, by name."""
    description: Description


class Leap(NamedTuple):
    size: float
    """1 is the most that gas does."""
    words: str


def leap(old: Analysis, new: Analysis) -> Leap:
    """The change that is largest for its limit."""
    before, after = old.description.struct, new.description.struct
    leaps = []
    for name, field, most in (
        ("calorific value", "calorific_value", _MOST_CALORIFIC_VALUE),
        ("density", "base_density", _MOST_DENSITY),
    ):
        share = float((after[field] - before[field]) / (before[field] or after[field] or 1.0))
        leaps.append(Leap(abs(share) / most, f"its {name} differs by {share * 100:+.1f} %"))
    for name in _DILUENTS:
        change = new.figures.get(name, 0.0) - old.figures.get(name, 0.0)
        words = f"its {name.replace('_', ' ')} differs by {change * 100:+.1f} mol %"
        leaps.append(Leap(abs(change) / _MOST_DILUENT, words))
    return max(leaps)


def figures_that_leapt(old: Analysis, new: Analysis) -> set[str]:
    """Those that make up a leap. Methane is only what the others leave."""
    changes = {
        name: abs(figure - old.figures.get(name, 0.0)) / (figure if name in _NO_FRACTIONS else 1)
        for name, figure in new.figures.items()
        if name != "methane"
    }
    least = _PART_OF_A_LEAP * max(changes.values(), default=0.0)
    return {name for name, change in changes.items() if change >= least}
