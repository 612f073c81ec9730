"""The components of a gas, the names that people give them, and the standards' tables."""

import json
import re
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np

from flowd.errors import closest
from flowd.jit import Floats


def load_table(name: str) -> dict[str, Any]:
    table: dict[str, Any] = json.loads(
        files("flowd.gas").joinpath(f"data/{name}.json").read_bytes()
    )
    return table


AGA8_COMPONENTS: tuple[str, ...] = tuple(load_table("aga8_detail")["component_order"])
AGA8_COUNT = len(AGA8_COMPONENTS)
COMPONENTS = (*AGA8_COMPONENTS, "neopentane")
"""The order of a composition. Only ISO 6976 tells neopentane from n-pentane."""
COUNT = len(COMPONENTS)

C6_PLUS = "c6_plus"
HEAVY = ("n_hexane", "n_heptane", "n_octane", "n_nonane", "n_decane")
GROUPS = {C6_PLUS: HEAVY, "c7_plus": HEAVY[1:], "c8_plus": HEAVY[2:], "c9_plus": HEAVY[3:]}
"""What a chromatograph reports as one peak, and the components among which each is shared."""
# A chromatograph's name for C6+ gives its split, rounded. These are the usual ones in full.
_NAMED_SPLIT = re.compile(r"(.*(?:\+|plus))[\s_(]*(\d[\d.]*(?:\s*[/-]\s*\d[\d.]*){1,4})\)?", re.I)
_SPLITS_IN_FULL = {(47, 35, 17): (47.466, 35.34, 17.194), (57, 28, 14): (57.143, 28.572, 14.285)}

_OTHER_NAMES = {
    "methane": "C1 CH4",
    "nitrogen": "N2",
    "carbon_dioxide": "CO2",
    "ethane": "C2 C2H6",
    "propane": "C3 C3H8",
    "isobutane": "iC4 iC4H10 iso-C4 i-butane 2-methylpropane",
    "n_butane": "nC4 nC4H10 normal-butane",
    "isopentane": "iC5 iC5H12 iso-C5 i-pentane 2-methylbutane",
    "n_pentane": "nC5 nC5H12 normal-pentane",
    "neopentane": "neoC5 neoC5H12 2,2-dimethylpropane",
    "n_hexane": "C6 nC6 C6H14 nC6H14 hexane hexanes",
    "n_heptane": "C7 nC7 C7H16 nC7H16 heptane heptanes",
    "n_octane": "C8 nC8 C8H18 nC8H18 octane octanes",
    "n_nonane": "C9 nC9 C9H20 nC9H20 nonane nonanes",
    "n_decane": "C10 nC10 C10H22 nC10H22 decane decanes",
    "hydrogen": "H2",
    "oxygen": "O2",
    "carbon_monoxide": "CO",
    "water": "H2O",
    "hydrogen_sulfide": "H2S hydrogen-sulphide",
    "helium": "He",
    "argon": "Ar",
    C6_PLUS: "C6+ hexane+ hexanes+",
    "c7_plus": "C7+ heptane+ heptanes+",
    "c8_plus": "C8+ octane+ octanes+",
    "c9_plus": "C9+ nonane+ nonanes+",
}
_ISOMERS = {
    "iC4 or nC4": "C4 C4H10 butane butanes",
    "iC5, nC5 or neoC5": "C5 C5H12 pentane pentanes",
}


def _folded(name: str) -> str:
    plain = name.translate(str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")).casefold()
    return re.sub(r"[\s_,-]", "", plain).replace("plus", "+")


_BY_FOLDED_NAME = {
    _folded(name): component
    for component, others in _OTHER_NAMES.items()
    for name in (component, *others.split())
}


def component_named(name: str) -> str:
    """One of COMPONENTS, or of GROUPS. Raises ValueError with the fix.

    >>> [component_named(name) for name in ("CH4", "i-C4", "Carbon Dioxide", "C6+")]
    ['methane', 'isobutane', 'carbon_dioxide', 'c6_plus']
    """
    folded = _folded(found[1] if (found := _NAMED_SPLIT.fullmatch(name)) else name)
    if folded in _BY_FOLDED_NAME:
        return _BY_FOLDED_NAME[folded]
    for fix, names in _ISOMERS.items():
        if folded in map(_folded, names.split()):
            raise ValueError(f"does not say which isomer it is; write {fix}")
    # Ethene is one letter from ethane, so a near match is never the only fix.
    slip = f'did you mean "{meant}"? If not, ' if (meant := closest(name, COMPONENTS)) else ""
    raise ValueError(
        f"unknown component; {slip}add its amount to the most similar of: "
        f"{', '.join(COMPONENTS)}, C6+, C7+, C8+, C9+"
    )


def split_in_name(name: str) -> dict[str, float] | None:
    """The shares in per cent, if the name of a group gives them. Raises ValueError.

    >>> split_in_name("C6+ 47/35/17")
    {'n_hexane': 47.466, 'n_heptane': 35.34, 'n_octane': 17.194}
    """
    if not (found := _NAMED_SPLIT.fullmatch(name)):
        return None
    members, shares = GROUPS[component_named(name)], tuple(map(float, re.split("[/-]", found[2])))
    if len(shares) > len(members) or abs(sum(shares) - 100) > 2:
        raise ValueError(f'"{name}" has no split of 100 % among {", ".join(members)}; correct it')
    for rounded, in_full in _SPLITS_IN_FULL.items():
        if shares == rounded:
            return dict(zip(members, in_full, strict=False))
    return {member: 100 * x / sum(shares) for member, x in zip(members, shares, strict=False)}


def by_component(table: Mapping[str, Any], key: str) -> Floats:
    """One figure for each component that a standard's table has, in the order of COMPONENTS."""
    listed = table["components"]
    return np.array([listed[name][key] for name in COMPONENTS if name in listed], dtype=np.float64)


def as_vector(amounts: Mapping[str, float]) -> Floats:
    """Amounts by component name, in the order of COMPONENTS."""
    vector = np.zeros(COUNT)
    for name, amount in amounts.items():
        vector[COMPONENTS.index(name)] = amount
    return vector
