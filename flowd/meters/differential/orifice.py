"""The orifice plate, by ISO 5167-2:2003 or by AGA Report 3. It is an Element, and all is in SI."""

import math
from enum import IntEnum
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field, ValidationInfo, field_validator, model_validator

from flowd.errors import InputError
from flowd.inputs import Files, LengthUncertainty
from flowd.jit import Struct, inlined_kernel, kernel
from flowd.meters.differential import aga3, iso5167
from flowd.meters.differential.aga3 import Edition
from flowd.meters.differential.element import Geometry
from flowd.meters.differential.joule_thomson import parse_network
from flowd.meters.differential.settings import THROAT_UNCERTAINTY, DifferentialSettings, Limits
from flowd.meters.kind import Throat

SHIPPED_MODEL = Path(__file__).with_name("jt_model.json")
_INCH = 0.0254
_SMALL_PIPE = 2.8 * _INCH


class Taps(IntEnum):
    """The variants of ISO 5167-2. Those of AGA 3 follow them."""

    CORNER = 0
    FLANGE = 1
    D_D2 = 2


class OrificeSettings(DifferentialSettings):
    THROAT_KEY: ClassVar[str] = "bore_diameter"
    HAS_MODEL: ClassVar[bool] = True

    standard: Literal["iso5167", "aga3", "aga3_1992"] = "iso5167"
    bore_diameter: Throat
    bore_diameter_uncertainty: LengthUncertainty = THROAT_UNCERTAINTY
    taps: Literal["corner", "flange", "d_d2"] = Field(examples=["flange"])
    bevelled: bool = False
    jt_correction: Literal["gmdh", "exact", "none"] = "gmdh"  # type: ignore[assignment]
    jt_model: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_the_standards_defaults(cls, keys: object) -> object:
        # A misspelt edition is one mistake, and does not also lack its taps.
        if isinstance(keys, dict) and str(keys.get("standard")).lower().startswith("aga"):
            return aga3.DEFAULTS | keys
        return keys

    @field_validator("taps")
    @classmethod
    def _are_in_the_standard(cls, taps: str, info: ValidationInfo) -> str:
        if taps != "flange" and info.data.get("standard", "iso5167") != "iso5167":
            raise ValueError('AGA 3 has flange taps only; for these, set standard = "iso5167"')
        return taps

    @property
    def follows_aga3(self) -> bool:
        return self.standard != "iso5167"

    @property
    def variant(self) -> tuple[int, str]:
        if self.follows_aga3:
            edition = Edition.OF_2012 if self.standard == "aga3" else Edition.OF_1992
            return edition.value, f"{self.limits.standard}, flange taps"
        return Taps[self.taps.upper()].value, f"{self.taps} taps"

    @property
    def limits(self) -> Limits:
        """ISO 5167-2, 5.3.1."""
        if self.follows_aga3:
            return aga3.LIMITS_2012 if self.standard == "aga3" else aga3.LIMITS_1992
        ratio = self.bore_diameter / self.pipe_diameter
        if self.taps == "flange":
            least = max(5000.0, 170 * ratio**2 * self.pipe_diameter * 1000)
        else:
            least = 16000 * ratio**2 if ratio > 0.56 else 5000.0
        return Limits("ISO 5167-2", (0.05, 1.0), (0.1, 0.75), (least, math.inf), 0.0125)

    @property
    def is_symmetrical(self) -> bool:
        return self.taps != "d_d2" and not self.bevelled

    @property
    def reverse_condition(self) -> str:
        return "if the plate has no bevel"

    def model(self, files: Files) -> tuple[Struct, str | None]:
        """The shipped model is kept with the configuration too, so that old readings verify."""
        name = self.jt_model
        path = files.path(name) if name else SHIPPED_MODEL
        try:
            return parse_network(files.text(name or "(shipped) jt_model.json", path)), name
        except ValueError as error:
            fix = (
                "restore it, or make another with `flowd train`" if name else "install flowd again"
            )
            raise InputError(f"{path}: {error}; {fix}") from None


NAME, SETTINGS = "orifice", OrificeSettings


class _Series(NamedTuple):
    """A plate's C as a polynomial in x = (10⁶/Re)^0.1: the factors of 1, x³, x⁷, x⁸ and x¹¹.

    AGA 3 has the same terms, with its S in place of x³ and S x⁸ in place of x¹¹.
    """

    c0: float
    c3: float
    c7: float
    c8: float
    c11: float
    by_aga3: bool


@kernel
def beta(geometry: Geometry) -> float:
    return geometry.throat / geometry.pipe


@inlined_kernel
def coefficient_terms(geometry: Geometry) -> _Series:
    """The Reader-Harris/Gallagher equation (5.3.2.1), within the limits of use:

        C = 0.5961 + 0.0261 β² − 0.216 β⁸ + 0.000521 (10⁶ β/Re)^0.7
            + (0.0188 + 0.0063 A) β^3.5 (10⁶/Re)^0.3
            + (0.043 + 0.080 e^(−10 L₁) − 0.123 e^(−7 L₁)) (1 − 0.11 A) β⁴/(1 − β⁴)
            − 0.031 (M − 0.8 M^1.1) β^1.3

    A = (19000 β/Re)^0.8, which is a·x⁸ here, and M = 2 L₂/(1 − β). L₁ and L₂ are the distances
    of the taps from the plate, in pipe diameters.

    >>> round(sum(coefficient_terms(Geometry(0.2, 0.1, Taps.FLANGE.value))), 4)  # At Re = 10⁶.
    0.6032
    """
    if geometry.variant > Taps.D_D2:
        c0, c3, c7, c8, c11 = aga3.coefficient_terms(geometry)
        return _Series(c0, c3, c7, c8, c11, True)
    beta = geometry.throat / geometry.pipe
    if geometry.variant == Taps.FLANGE:
        l1 = l2 = _INCH / geometry.pipe
    elif geometry.variant == Taps.D_D2:
        l1, l2 = 1.0, 0.47
    else:
        l1 = l2 = 0.0
    root, decay = math.pow(beta, 0.1), math.exp(-l1)
    a, m2 = 0.019**0.8 * root**8, 2 * l2 / (1 - beta)
    beta_3_5 = beta**3 * math.sqrt(beta)

    at_infinite_reynolds = 0.5961 + 0.0261 * beta**2 - 0.216 * beta**8
    upstream_tap = (0.043 + 0.080 * decay**10 - 0.123 * decay**7) * beta**4 / (1 - beta**4)
    downstream_tap = -0.031 * (m2 - 0.8 * math.pow(m2, 1.1)) * beta * root**3
    return _Series(
        c0=at_infinite_reynolds + upstream_tap + downstream_tap + 0.011 * _smallness(geometry),
        c3=0.0188 * beta_3_5,
        c7=0.000521 * root**7,
        c8=-0.11 * a * upstream_tap,
        c11=0.0063 * a * beta_3_5,
        by_aga3=False,
    )


@inlined_kernel
def discharge_coefficient(terms: _Series, x: float) -> float:
    s = aga3.slope_term(x) if terms.by_aga3 else x**3
    return terms.c0 + terms.c3 * s + terms.c7 * x**7 + terms.c8 * x**8 + terms.c11 * (s * x**8)


@inlined_kernel
def _smallness(geometry: Geometry) -> float:
    """(0.75 − β)(2.8 − D/25.4 mm), by which a pipe under 71.12 mm adds to C and to U(C)."""
    if geometry.pipe >= _SMALL_PIPE:
        return 0.0
    return (0.75 - beta(geometry)) * (2.8 - geometry.pipe / _INCH)


@inlined_kernel
def expansibility(variant: int, beta: float, drop_ratio: float, kappa: float) -> float:
    """ε = 1 − (0.351 + 0.256 β⁴ + 0.93 β⁸)(1 − (1 − Δp/p)^(1/κ)), for Δp/p ≤ 0.25 (5.3.2.2).

    >>> round(expansibility(Taps.FLANGE.value, 0.5, 0.1, 1.3), 4)
    0.9711
    """
    if variant > Taps.D_D2:
        return aga3.expansibility(variant, beta, drop_ratio, kappa)
    expansion = 1 - math.pow(1 - drop_ratio, 1 / kappa)
    return 1 - (0.351 + 0.256 * beta**4 + 0.93 * beta**8) * expansion


@kernel
def pressure_loss(variant: int, beta: float, c: float) -> float:
    return iso5167.loss_of_free_jet(beta, c)


@inlined_kernel
def uncertainties(
    geometry: Geometry, reynolds: float, drop_ratio: float, kappa: float
) -> tuple[float, float]:
    """Half of U(C) (5.3.3.1), and half of U(ε) = 3.5 Δp/(κ p) % (5.3.3.2), as fractions."""
    if geometry.variant > Taps.D_D2:
        return aga3.uncertainties(geometry, reynolds, drop_ratio)
    ratio = beta(geometry)
    if ratio < 0.2:
        percent = 0.7 - ratio
    elif ratio <= 0.6:
        percent = 0.5
    else:
        percent = 1.667 * ratio - 0.5
    percent += 0.9 * max(_smallness(geometry), 0.0)
    if ratio > 0.5 and reynolds < 10000:
        percent += 0.5
    return percent / 200, 3.5 * drop_ratio / kappa / 200
