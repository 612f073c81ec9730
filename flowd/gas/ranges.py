"""The gases and states that DETAIL and SGERG-88 are made for.

Both are good to 0.1 % in the pipeline-quality ranges of ISO 12213-2 and -3 (4.4.1). DETAIL also
takes the expanded range of composition of AGA Report No. 8 (1994, Table 1), less accurately.
"""

from collections.abc import Container, Mapping

from flowd.gas import iso6976
from flowd.gas.components import COMPONENTS, load_table
from flowd.jit import Floats, kernel

_RANGES = load_table("aga8_detail")["ranges_iso12213_2"]["pipeline_quality"]
HIGHEST_PRESSURE: float = _RANGES["p_MPa"][1] * 1e6
LOWEST_TEMPERATURE, HIGHEST_TEMPERATURE = map(float, _RANGES["T_K"])

# The standard treats the last three as traces and gives them no range. Without one, a sour gas
# would pass. Their limit is the one that the Joule-Thomson model is trained to.
FRACTION_RANGES: dict[str, list[float]] = _RANGES["mole_fraction"] | {
    trace: [0, 0.0002] for trace in ("oxygen", "hydrogen_sulfide", "argon")
}
# The others may have any amount. For hexanes and above, and water, the limit is the dew point.
_EXPANDED_FRACTIONS: dict[str, list[float]] = {
    "propane": [0, 0.12],
    "butanes": [0, 0.06],
    "pentanes": [0, 0.04],
    "helium": [0, 0.03],
    "carbon_monoxide": [0, 0.03],
    "argon": [0, 0.01],
    "oxygen": [0, 0.21],
}
_EXPANDED_CALORIFIC_VALUE, _EXPANDED_RELATIVE_DENSITY = [0.0, 70.0], [0.069, 1.52]
_LUMPS = {
    "butanes": ("isobutane", "n_butane"),
    "pentanes": ("isopentane", "n_pentane", "neopentane"),
    "hexanes": ("n_hexane",),
    "heptanes": ("n_heptane",),
    "octanes_plus": ("n_octane", "n_nonane", "n_decane"),
}
MEMBERS = {
    name: [COMPONENTS.index(member) for member in _LUMPS.get(name, (name,))]
    for name in FRACTION_RANGES
}


@kernel
def within(value: float, low: float, high: float) -> bool:
    """Whether low ≤ value ≤ high, forgiving rounding: 20 mm/200 mm is a hair under 0.1."""
    return low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high)


def beyond_pipeline_quality(x: Floats, known: Container[str] = FRACTION_RANGES) -> list[str]:
    """In words, each way in which a gas is outside the ranges, going by the `known` fractions."""
    fractions = {name: limits for name, limits in FRACTION_RANGES.items() if name in known}
    return _beyond(x, fractions, _RANGES["Hs_MJ_m3"], _RANGES["relative_density"])


def beyond_expanded_range(x: Floats) -> list[str]:
    """In words, each way in which a gas is not one that DETAIL is made for."""
    return _beyond(x, _EXPANDED_FRACTIONS, _EXPANDED_CALORIFIC_VALUE, _EXPANDED_RELATIVE_DENSITY)


def _beyond(
    x: Floats,
    fractions: Mapping[str, list[float]],
    calorific_value: list[float],
    relative_density: list[float],
) -> list[str]:
    normal = iso6976.properties(x, iso6976.NORMAL)
    figures = [(name, float(x[MEMBERS[name]].sum()), limits) for name, limits in fractions.items()]
    figures += [
        ("calorific value in MJ/m3", normal.gross_per_volume / 1e6, calorific_value),
        ("relative density", normal.relative_density, relative_density),
    ]
    return [
        f"{name} is {value:.4g}, outside {low:g} to {high:g}"
        for name, value, (low, high) in figures
        if not within(value, float(low), float(high))
    ]


@kernel
def state_in_range(pressure: float, temperature: float) -> bool:
    """Up to 12 MPa, and from 263 to 338 K."""
    return within(pressure, 0.0, HIGHEST_PRESSURE) and within(
        temperature, LOWEST_TEMPERATURE, HIGHEST_TEMPERATURE
    )
