"""The uncertainties that stand in for those which a station does not state.

Each is a standard one, written as half of the expanded one that the manual lists.
"""

from flowd.inputs import Uncertainty

ATMOSPHERE = Uncertainty(absolute=1500.0 / 2)
"""What weather does, in Pa."""
ATMOSPHERE_IN_WORDS = f"{2 * ATMOSPHERE.absolute / 1e3:g} kPa"

_TRANSMITTER = Uncertainty(relative=0.0025 / 2)
_THERMOMETER = Uncertainty(absolute=0.5 / 2)

RICHER = {"ethane": 0.01 / 2, "propane": 0.005 / 2}
MORE_INERT = {"nitrogen": 0.01 / 2, "carbon_dioxide": 0.005 / 2}
"""The two ways in which a natural gas drifts: mole fractions that take the place of methane."""
FIGURES = {
    "calorific_value": Uncertainty(relative=0.02 / 2),
    "relative_density": Uncertainty(relative=0.02 / 2),
    "nitrogen": Uncertainty(absolute=MORE_INERT["nitrogen"]),
    "carbon_dioxide": Uncertainty(absolute=MORE_INERT["carbon_dioxide"]),
    "hydrogen": Uncertainty(relative=0.1 / 2),
}
"""About what those two do to a gas's figures."""
OF_AN_ANALYSIS = 0.05
"""The share of a stated gas's uncertainty that is left when it is measured."""
LONE_COMPONENT = Uncertainty(relative=0.1 / 2)
"""Of blended hydrogen, and of a component that an analyser does not measure."""
MOST_OF_A_PEAK = 0.001 / 2
"""A measured component has the lesser of this mole fraction and a LONE_COMPONENT's."""


def of_input(key: str) -> Uncertainty:
    """Of the signal that a meter takes under this key."""
    return _THERMOMETER if key == "temperature" else _TRANSMITTER


def input_in_words(key: str) -> str:
    u = of_input(key)
    return f"{200 * u.relative:g} %" if u.relative else f"{2 * u.absolute:g} K"
