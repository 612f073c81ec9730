"""Where DETAIL and SGERG-88 are good to 0.1 %: the pipeline-quality ranges of ISO 12213."""

from collections.abc import Container

from flowd.gas import iso6976
from flowd.gas.components import COMPONENTS, load_table
from flowd.jit import Floats, kernel

_RANGES = load_table("aga8_detail")["ranges_iso12213_2"]["pipeline_quality"]
_HIGHEST_PRESSURE: float = _RANGES["p_MPa"][1] * 1e6
_LOWEST_TEMPERATURE, _HIGHEST_TEMPERATURE = map(float, _RANGES["T_K"])

# The standard treats the last three as traces and gives them no range. Without one, a sour gas
# would pass. Their limit is the one that the Joule-Thomson model is trained to.
FRACTION_RANGES: dict[str, list[float]] = _RANGES["mole_fraction"] | {
    trace: [0, 0.0002] for trace in ("oxygen", "hydrogen_sulfide", "argon")
}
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
    normal = iso6976.properties(x, iso6976.NORMAL)
    figures = [
        (name, float(x[MEMBERS[name]].sum()), limits)
        for name, limits in FRACTION_RANGES.items()
        if name in known
    ]
    figures += [
        ("calorific value in MJ/m3", normal.gross_per_volume / 1e6, _RANGES["Hs_MJ_m3"]),
        ("relative density", normal.relative_density, _RANGES["relative_density"]),
    ]
    return [
        f"{name} is {value:.4g}, outside {low:g} to {high:g}"
        for name, value, (low, high) in figures
        if not within(value, float(low), float(high))
    ]


@kernel
def state_in_range(pressure: float, temperature: float) -> bool:
    return within(pressure, 0.0, _HIGHEST_PRESSURE) and within(
        temperature, _LOWEST_TEMPERATURE, _HIGHEST_TEMPERATURE
    )
