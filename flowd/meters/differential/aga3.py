"""The orifice plate of AGA Report 3 (API MPMS 14.3), with flange taps. All is in SI.

The standard's text was not at hand. C and the Y of 1992 agree with other programs. The Y of 2012,
the uncertainties, the least tube and the largest Δp/p of 2012 are from memory.
"""

import math
from enum import IntEnum

from flowd.jit import kernel
from flowd.meters.differential.element import Geometry
from flowd.meters.differential.settings import Limits

_INCH = 0.0254
_X_OF_TRANSITION = (1e6 / 3502.1996) ** 0.1  # Where the two forms of S meet.


class Edition(IntEnum):
    """The variants of an orifice, after the three of ISO 5167-2."""

    OF_2012 = 3
    OF_1992 = 4


DEFAULTS = {
    "taps": "flange",
    "viscosity": "0.010268 cP",
    "isentropic_exponent": 1.3,
    "pipe_expansion": "11.16e-6 1/K",  # Carbon steel, 6.20e-6 per °F.
    "plate_expansion": "16.65e-6 1/K",  # Stainless steel of unknown grade, 9.25e-6 per °F.
    "jt_correction": "none",
}
"""As a station file would state them. An auditor recomputes with these."""

LIMITS_2012 = Limits(
    "AGA 3 (2012)",
    pipe=(1.687 * _INCH, math.inf),  # The bore of the heaviest 2 in pipe.
    beta=(0.1, 0.75),
    reynolds=(4000.0, math.inf),
    least_throat=0.45 * _INCH,
    least_reynolds_per_c=4.0,
)
LIMITS_1992 = LIMITS_2012._replace(standard="AGA 3 (1992)", most_drop_ratio=0.2)


@kernel
def coefficient_terms(geometry: Geometry) -> tuple[float, float, float, float, float]:
    """The factors of 1, S, x⁷, x⁸ and S x⁸, with x = (10⁶/Re)^0.1, in the equation of Part 1:

        C = 0.5961 + 0.0291 β² − 0.2290 β⁸ + 0.003 (1 − β) max(2.8 − 1/L, 0)
            + 0.000511 (10⁶ β/Re)^0.7 + (0.0210 + 0.0049 A) β⁴ S
            + (0.0433 + 0.0712 e^(−8.5 L) − 0.1145 e^(−6 L)) (1 − 0.23 A) β⁴/(1 − β⁴)
            − 0.0116 (M − 0.52 M^1.3) β^1.1 (1 − 0.14 A)

    A = (19000 β/Re)^0.8, which is a·x⁸ here, L = 1 in/D and M = 2 L/(1 − β).
    """
    beta, tap = geometry.throat / geometry.pipe, _INCH / geometry.pipe
    root, decay = math.pow(beta, 0.1), math.exp(-tap / 2)
    a, m = 0.019**0.8 * root**8, 2 * tap / (1 - beta)

    at_infinite_reynolds = 0.5961 + 0.0291 * beta**2 - 0.2290 * beta**8
    small_tube = 0.003 * (1 - beta) * max(2.8 - 1 / tap, 0.0)
    upstream_tap = (0.0433 + 0.0712 * decay**17 - 0.1145 * decay**12) * beta**4 / (1 - beta**4)
    downstream_tap = -0.0116 * (m - 0.52 * math.pow(m, 1.3)) * beta * root
    return (
        at_infinite_reynolds + small_tube + upstream_tap + downstream_tap,
        0.0210 * beta**4,
        0.000511 * root**7,
        -a * (0.23 * upstream_tap + 0.14 * downstream_tap),
        0.0049 * a * beta**4,
    )


@kernel
def slope_term(x: float) -> float:
    """S = (10⁶/Re)^0.35, or 30 − 0.0065 Re below Re = 3502.2 (Part 4)."""
    return x**3 * math.sqrt(x) if x < _X_OF_TRANSITION else 30 - 6500 / x**10


@kernel
def expansibility(edition: int, beta: float, drop_ratio: float, kappa: float) -> float:
    """The expansion factor Y at the upstream tap, with x = Δp/p:

    1992, for x ≤ 0.20:  Y = 1 − (0.41 + 0.35 β⁴) x/κ
    2012, for x ≤ 0.25:  Y = 1 − (0.3625 + 0.1027 β⁴ + 1.1320 β⁸)(1 − (1 − x)^(1/κ))
    """
    if edition == Edition.OF_1992:
        return 1 - (0.41 + 0.35 * beta**4) * drop_ratio / kappa
    expansion = 1 - math.pow(1 - drop_ratio, 1 / kappa)
    return 1 - (0.3625 + 0.1027 * beta**4 + 1.1320 * beta**8) * expansion


@kernel
def uncertainties(geometry: Geometry, reynolds: float, drop_ratio: float) -> tuple[float, float]:
    """Half of U(C) and of U(Y), as fractions. In per cent:

    U(C) = U∞ (1 + 1.7895 (4000/Re)^0.8)        U(Y) = 4 Δp/p (1992), or 2.6 Δp/p (2012)
    U∞ = 0.5600 − 0.2550 β + 1.9316 β⁸ above β = 0.175, and else 0.7000 − 1.0550 β
    """
    beta = geometry.throat / geometry.pipe
    percent = 0.56 - 0.255 * beta + 1.9316 * beta**8 if beta > 0.175 else 0.7 - 1.055 * beta
    percent *= 1 + 1.7895 * math.pow(4000 / reynolds, 0.8)
    return percent / 200, (4.0 if geometry.variant == Edition.OF_1992 else 2.6) * drop_ratio / 200
