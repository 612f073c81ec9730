"""Combining the contributions of independent inputs, and expanding the result."""

import math

from flowd.jit import Floats, inlined_kernel, kernel

NORMAL_95 = 1.959963984540054


@inlined_kernel
def combine(contributions: Floats) -> float:
    """The combined standard uncertainty, from each input's sensitivity times its uncertainty.

    u = √Σ (c_i u_i)², in the result's unit, for independent inputs and a nearly linear model
    (GUM, JCGM 100, 5.1.2).
    """
    variance = 0.0
    for contribution in contributions:
        variance += contribution**2
    return math.sqrt(variance)


@kernel
def coverage_factor(degrees_of_freedom: float) -> float:
    """Student's t for a two-sided 95 % interval (Abramowitz and Stegun 26.7.5).

    t = z + g₁/ν + g₂/ν² + g₃/ν³ + g₄/ν⁴, where each g is a polynomial in z = 1.96.
    Within 0.2 % from 3 degrees of freedom, and within 1e-5 from 10.

    >>> round(coverage_factor(18.0), 3)
    2.101
    """
    z, inverse = NORMAL_95, 1 / degrees_of_freedom
    g1 = (z**3 + z) / 4
    g2 = (5 * z**5 + 16 * z**3 + 3 * z) / 96
    g3 = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    g4 = (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160
    return z + inverse * (g1 + inverse * (g2 + inverse * (g3 + inverse * g4)))
