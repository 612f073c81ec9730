"""The nozzles and the Venturi nozzle of ISO 5167-3. It is an Element, and all is in SI.

The uncertainties are from memory.
"""

import math
from enum import IntEnum
from typing import Literal

from pydantic import Field

from flowd.jit import kernel
from flowd.meters.differential import iso5167, venturi
from flowd.meters.differential.element import Geometry
from flowd.meters.differential.settings import Limits

# The equations of C run away below the limits of use, and soon leave the flow without a solution.
_HIGHEST_X = (1e6 / 5000) ** 0.1


class Profile(IntEnum):
    ISA_1932 = 0
    LONG_RADIUS = 1
    VENTURI = 2


class NozzleSettings(venturi.ThroatSettings):
    profile: Literal["isa_1932", "long_radius", "venturi"] = Field(examples=["isa_1932"])

    @property
    def variant(self) -> tuple[int, str]:
        profile = Profile[self.profile.upper()].value
        return profile, ("ISA 1932", "long-radius", "Venturi")[profile] + " profile"

    @property
    def limits(self) -> Limits:
        if self.profile == "long_radius":
            return Limits("ISO 5167-3", (0.05, 0.63), (0.2, 0.8), (1e4, 1e7))
        if self.profile == "venturi":
            return Limits("ISO 5167-3", (0.065, 0.5), (0.316, 0.775), (1.5e5, 2e6), 0.05)
        is_wide = round(self.throat_diameter / self.pipe_diameter, 9) >= 0.44
        return Limits("ISO 5167-3", (0.05, 0.5), (0.3, 0.8), (2e4 if is_wide else 7e4, 1e7))


NAME, SETTINGS = "nozzle", NozzleSettings

beta, expansibility = venturi.beta, venturi.expansibility


@kernel
def coefficient_terms(geometry: Geometry) -> tuple[float, float, float]:
    """The factors of 1, x⁵ and x^11.5, with x = (10⁶/Re)^0.1, within the limits of use:

    ISA 1932:        C = 0.99 − 0.2262 β^4.1 − (0.00175 β² − 0.0033 β^4.15)(10⁶/Re)^1.15
    Long radius:     C = 0.9965 − 0.00653 √(10⁶ β/Re)
    Venturi nozzle:  C = 0.9858 − 0.196 β^4.5
    """
    ratio = beta(geometry)
    if geometry.variant == Profile.LONG_RADIUS:
        return 0.9965, -0.00653 * math.sqrt(ratio), 0.0
    if geometry.variant == Profile.VENTURI:
        return 0.9858 - 0.196 * ratio**4 * math.sqrt(ratio), 0.0, 0.0
    root = math.pow(ratio, 0.05)
    return 0.99 - 0.2262 * ratio**4 * root**2, 0.0, 0.0033 * ratio**4 * root**3 - 0.00175 * ratio**2


@kernel
def discharge_coefficient(terms: tuple[float, float, float], x: float) -> float:
    """Below Re = 5000 it stays as it is there."""
    x = min(x, _HIGHEST_X)
    return terms[0] + terms[1] * x**5 + terms[2] * x**11 * math.sqrt(x)


@kernel
def pressure_loss(variant: int, beta: float, c: float) -> float:
    if variant == Profile.VENTURI:
        return venturi.pressure_loss(variant, beta, c)
    return iso5167.loss_of_free_jet(beta, c)


@kernel
def uncertainties(
    geometry: Geometry, reynolds: float, drop_ratio: float, kappa: float
) -> tuple[float, float]:
    """Half of U(C) and of U(ε), as fractions. In per cent:

    ISA 1932:        0.8, or 2 β − 0.4 above β = 0.6;  2 Δp/p
    Long radius:     2;                                2 Δp/p
    Venturi nozzle:  1.2 + 1.5 β⁴;                     (4 + 100 β⁸) Δp/p
    """
    ratio = beta(geometry)
    if geometry.variant == Profile.VENTURI:
        return (1.2 + 1.5 * ratio**4) / 200, (4 + 100 * ratio**8) * drop_ratio / 200
    percent = 2.0 if geometry.variant == Profile.LONG_RADIUS else max(0.8, 2 * ratio - 0.4)
    return percent / 200, 2 * drop_ratio / 200
