"""SGERG-88 (ISO 12213-3): a virial equation for a gas that is known by four figures.

The gas is taken to hold one hydrocarbon (1), N₂ (2), CO₂ (3), H₂ (4) and CO (5), and
Z = 1 + Bρ + Cρ². This module keeps the standard's units: g/mol, kJ/mol, dm³/mol and bar.
It is good to 0.1 % for gas of pipeline quality from 263 to 338 K up to 10 MPa, and 0.2 % to 12 MPa.
"""

import math
from typing import NamedTuple

import numpy as np

from flowd.gas import iso6976
from flowd.gas.components import as_vector, load_table
from flowd.gas.ranges import within
from flowd.jit import Floats, Struct, kernel, layout, new_struct

_TABLE = load_table("sgerg88")
_R: float = _TABLE["R_bar_dm3_molK"]
NORMAL_AIR_DENSITY: float = _TABLE["air_density_normal_kg_m3"]
_B11_H0, _B11_H1, _B11_H2, _B22, _B23, _B33, _B14, _B15, _B24, _B44, _B55 = (
    np.array(_TABLE["B_dm3_mol"][index], dtype=np.float64)
    for index in ("11_H0", "11_H1", "11_H2", "22", "23", "33", "14", "15", "24", "44", "55")
)
_C111_H0, _C111_H1, _C111_H2, _C222, _C223, _C233, _C333, _C444, _C115 = (
    np.array(_TABLE["C_dm6_mol2"][index], dtype=np.float64)
    for index in ("111_H0", "111_H1", "111_H2", "222", "223", "233", "333", "444", "115")
)
_ALKANES = ("methane", "ethane", "propane", "n_butane", "n_pentane")

VIRIAL = layout(
    fractions=(np.float64, 5),
    heating_value=np.float64,  # Of the hydrocarbon.
    molar_mass=np.float64,
)


class Figures(NamedTuple):
    """Volumes are at 0 °C and 101.325 kPa, and combustion is at 25 °C."""

    calorific_value: float  # Gross, in J/m³.
    relative_density: float
    carbon_dioxide: float
    hydrogen: float


def characterise(figures: Figures) -> Struct:
    """The VIRIAL struct of the five species that have these figures (ISO 12213-3, Annex B).

    The hydrocarbon's molar mass is m₀ + m₁H, for its molar heating value H, and x₅ = 0.0964 x₄.
    The balances of mass and of heat in a normal molar volume, 22.414097 + B, then give x₁ and H.
    """
    calorific_value, relative_density, x3, x4 = figures
    m2, m3, m4, m5 = _TABLE["molar_mass_g_mol"].values()
    m0, m1 = _TABLE["hydrocarbon_molar_mass"].values()
    h4, h5 = _TABLE["molar_heating_value_kJ_mol"].values()
    x5 = _TABLE["co_per_h2"] * x4
    rest = 1 - x3 - x4 - x5
    b = -0.065
    for _ in range(8):  # Each pass gains two digits.
        volume = _TABLE["ideal_molar_volume_normal_dm3_mol"] + b
        molar_mass = NORMAL_AIR_DENSITY * relative_density * volume
        heat = calorific_value / 1e6 * volume - x4 * h4 - x5 * h5
        x1 = (molar_mass - m1 * heat - rest * m2 - x3 * m3 - x4 * m4 - x5 * m5) / (m0 - m2)
        fractions = x1, rest - x1, x3, x4, x5
        virial = new_struct(
            VIRIAL, fractions=fractions, heating_value=heat / x1, molar_mass=molar_mass
        )
        b = second_coefficient(virial, _TABLE["T_normal_K"])
    return virial


def check_limits(figures: Figures) -> None:
    """Raise ValueError for a gas that the standard rejects."""
    calorific_value, relative_density, x3, x4 = figures
    limits = _TABLE["limits"]
    for name, value, (low, high) in (
        ("calorific value in MJ/m3", calorific_value / 1e6, limits["Hs_MJ_m3"]),
        ("relative density", relative_density, limits["relative_density"]),
        ("mole fraction of carbon dioxide", x3, limits["x_co2"]),
        ("mole fraction of hydrogen", x4, limits["x_h2"]),
    ):
        if not within(float(value), float(low), float(high)):
            raise ValueError(
                f"the {name} is {value:.4g}, and SGERG-88 takes {low:g} to {high:g}; check it, "
                'or give a composition with equation = "gerg2008"'
            )
    x2 = characterise(figures).fractions[1]
    fewest, most = limits["x_n2_result"]
    if not (
        fewest <= x2 <= min(most, limits["x_n2_plus_x_co2_max"] - x3)
        and relative_density >= 0.55 + 0.4 * max(x2, 0) + 0.97 * x3 - 0.45 * x4
    ):
        raise ValueError(
            f"no natural gas has these figures, which imply {x2:.1%} of nitrogen; check them, "
            "their units and the temperatures that they refer to"
        )


def equivalent_composition(virial: Struct) -> Floats:
    """A gas with the same figures, for what SGERG-88 does not give: κ, μ_JT and viscosity.

    Its alkanes fall off in a geometric series, whose ratio gives the hydrocarbon's heating value.
    """
    alkanes = np.array([as_vector({name: 1}) for name in _ALKANES])
    excess = alkanes @ iso6976.GROSS_PER_MOLE[:, iso6976.AT_25_C] / 1000 - virial.heating_value
    ratio = 0.0
    if excess[0] < 0:  # The signs then change once, so there is one positive root.
        ratio = max(root.real for root in np.roots(excess[::-1]) if root.imag == 0)
    shares = ratio ** np.arange(len(alkanes))
    hydrocarbon, *others = np.maximum(virial.fractions, 0)
    names = "nitrogen", "carbon_dioxide", "hydrogen", "carbon_monoxide"
    x = hydrocarbon * shares @ alkanes / shares.sum()
    x += as_vector(dict(zip(names, others, strict=True)))
    return np.asarray(x / x.sum())


@kernel
def _quadratic(a: Floats, t: float) -> float:
    return float(a[0] + t * (a[1] + t * a[2]))


@kernel
def second_coefficient(virial: Struct, t: float) -> float:
    """B = ΣΣ x_i x_j B_ij in dm³/mol, at t in K. B₁₁ is quadratic in t and in H, and

    B₁₂ = (0.72 + 1.875e-5 (320 − t)²)(B₁₁ + B₂₂)/2        B₁₃ = −0.865 √(B₁₁ B₃₃)
    """
    x1, x2, x3, x4, x5 = virial.fractions
    h = virial.heating_value
    b11 = _quadratic(_B11_H0, t) + h * (_quadratic(_B11_H1, t) + h * _quadratic(_B11_H2, t))
    b22, b33 = _quadratic(_B22, t), _quadratic(_B33, t)
    b12 = (0.72 + 1.875e-5 * (320 - t) ** 2) * (b11 + b22) / 2
    b13 = -0.865 * math.sqrt(b11 * b33)
    like = x1**2 * b11 + x2**2 * b22 + x3**2 * b33
    like += x4**2 * _quadratic(_B44, t) + x5**2 * _quadratic(_B55, t)
    unlike = x1 * (x2 * b12 + x3 * b13 + x4 * _quadratic(_B14, t) + x5 * _quadratic(_B15, t))
    unlike += x2 * (x3 * _quadratic(_B23, t) + x4 * _quadratic(_B24, t))
    return float(like + 2 * unlike)


@kernel
def _third_coefficient(virial: Struct, t: float) -> float:
    """C = ΣΣΣ x_i x_j x_k C_ijk in dm⁶/mol², at t in K. Those not tabulated are Y ∛(C_i C_j C_k).

    It is NaN where a pure species has a negative one, as the standard demands.
    """
    x1, x2, x3, x4, x5 = virial.fractions
    h = virial.heating_value
    c111 = _quadratic(_C111_H0, t) + h * (_quadratic(_C111_H1, t) + h * _quadratic(_C111_H2, t))
    # Each is x ∛C, so that a product of three is a term of the sum.
    w1 = x1 * math.pow(c111, 1 / 3)
    w2 = x2 * math.pow(_quadratic(_C222, t), 1 / 3)
    w3 = x3 * math.pow(_quadratic(_C333, t), 1 / 3)
    w4 = x4 * math.pow(_quadratic(_C444, t), 1 / 3)
    pairs = (0.92 + 0.0013 * (t - 270)) * w1 * w2 * (w1 + w2) + 0.92 * w1 * w3 * (w1 + w3)
    pairs += 1.2 * w1**2 * w4 + x1**2 * x5 * _quadratic(_C115, t)
    pairs += x2 * x3 * (x2 * _quadratic(_C223, t) + x3 * _quadratic(_C233, t))
    return float(w1**3 + w2**3 + w3**3 + w4**3 + 3 * pairs + 6 * 1.1 * w1 * w2 * w3)


@kernel
def density_and_z(virial: Struct, pressure: float, temperature: float) -> tuple[float, float]:
    """Solves p = ρRT (1 + Bρ + Cρ²), for Pa and K, in kg/m³. Both are NaN if there is no gas."""
    b, c = second_coefficient(virial, temperature), _third_coefficient(virial, temperature)
    ideal = rho = pressure / 1e5 / (_R * temperature)
    for _ in range(50):
        z, stiffness = 1 + rho * (b + rho * c), 1 + rho * (2 * b + 3 * rho * c)
        if not stiffness > 0:
            break
        step = (ideal - rho * z) / stiffness
        if abs(step) <= 1e-13 * rho:
            return rho * virial.molar_mass, z
        rho += step
    return math.nan, math.nan
