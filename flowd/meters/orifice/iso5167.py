"""ISO 5167-2: the flow through an orifice plate, its limits of use and its uncertainty."""

import math
from enum import IntEnum
from typing import NamedTuple

from flowd.gas.ranges import within
from flowd.jit import kernel

_INCH = 0.0254
_SMALL_PIPE = 2.8 * _INCH


class Taps(IntEnum):
    CORNER = 0
    FLANGE = 1
    D_D2 = 2


class Plate(NamedTuple):
    """Diameters in m, and a member of Taps."""

    pipe: float
    bore: float
    taps: int


class Flow(NamedTuple):
    """All is NaN if the iteration did not converge."""

    mass_flow: float
    reynolds: float
    discharge_coefficient: float
    expansibility: float


class Sensitivities(NamedTuple):
    """Each is ∂ln q/∂ln x, and includes what x does to C and ε."""

    coefficient: float  # For C and for ε.
    pipe: float
    bore: float
    differential_pressure: float
    pressure: float  # At constant density.
    density: float


class _Series(NamedTuple):
    """A plate's C as a polynomial in x = (10⁶/Re)^0.1: the factors of 1, x³, x⁷, x⁸ and x¹¹."""

    c0: float
    c3: float
    c7: float
    c8: float
    c11: float


@kernel
def _series(plate: Plate) -> _Series:
    """The Reader-Harris/Gallagher equation, whose A = (19000 β/Re)^0.8 is a·x⁸ here.

    >>> round(sum(_series(Plate(0.2, 0.1, Taps.FLANGE.value))), 4)  # C where Re = 10⁶.
    0.6032
    """
    beta = plate.bore / plate.pipe
    if plate.taps == Taps.FLANGE:
        l1 = l2 = _INCH / plate.pipe
    elif plate.taps == Taps.D_D2:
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
        c0=at_infinite_reynolds + upstream_tap + downstream_tap + 0.011 * _smallness(plate),
        c3=0.0188 * beta_3_5,
        c7=0.000521 * root**7,
        c8=-0.11 * a * upstream_tap,
        c11=0.0063 * a * beta_3_5,
    )


@kernel
def _value_and_slope(series: _Series, x: float) -> tuple[float, float]:
    """C, and ∂C/∂ln x."""
    t3, t7, t8, t11 = series.c3 * x**3, series.c7 * x**7, series.c8 * x**8, series.c11 * x**11
    return series.c0 + t3 + t7 + t8 + t11, 3 * t3 + 7 * t7 + 8 * t8 + 11 * t11


@kernel
def _smallness(plate: Plate) -> float:
    """The factor by which a pipe under 71.12 mm adds to C and to its uncertainty."""
    if plate.pipe >= _SMALL_PIPE:
        return 0.0
    return (0.75 - plate.bore / plate.pipe) * (2.8 - plate.pipe / _INCH)


@kernel
def expansibility(beta: float, drop_ratio: float, isentropic_exponent: float) -> float:
    """ε, where `drop_ratio` is Δp/p."""
    expansion = 1 - math.pow(1 - drop_ratio, 1 / isentropic_exponent)
    return 1 - _expansion_factor(beta) * expansion


@kernel
def _expansion_factor(beta: float) -> float:
    return 0.351 + 0.256 * beta**4 + 0.93 * beta**8


@kernel
def flow(
    plate: Plate,
    differential_pressure: float,
    pressure: float,
    density: float,
    viscosity: float,
    isentropic_exponent: float,
) -> Flow:
    """q = C/√(1 − β⁴) · ε · (π/4) d² · √(2 Δp ρ), for 0 < Δp < p."""
    beta = plate.bore / plate.pipe
    epsilon = expansibility(beta, differential_pressure / pressure, isentropic_exponent)
    area = math.pi / 4 * plate.bore**2
    flow_per_c = epsilon * area * math.sqrt(2 * differential_pressure * density / (1 - beta**4))
    reynolds_per_c = 4 * flow_per_c / (math.pi * viscosity * plate.pipe)

    # Newton's method on x¹⁰·C(x) = 10⁶·C/Re. Plain substitution diverges at very low Re.
    series, wanted = _series(plate), 1e6 / reynolds_per_c
    x = math.pow(wanted / series.c0, 0.1)
    for _ in range(200):
        c, slope = _value_and_slope(series, x)
        step = (c - wanted / x**10) / (10 * c + slope)
        if abs(step) < 1e-8 and c > 0:  # What this last step leaves is under 1e-15.
            c -= slope * step
            return Flow(c * flow_per_c, c * reynolds_per_c, c, epsilon)
        x -= x * step
    return Flow(math.nan, math.nan, math.nan, math.nan)


@kernel
def pressure_loss(plate: Plate, c: float, differential_pressure: float) -> float:
    """The part of the differential pressure that the gas does not recover downstream."""
    beta = plate.bore / plate.pipe
    root = math.sqrt(1 - beta**4 * (1 - c**2))
    return differential_pressure * (root - c * beta**2) / (root + c * beta**2)


@kernel
def geometry_in_range(plate: Plate) -> bool:
    return (
        within(plate.bore, 0.0125, 1.0)
        and within(plate.pipe, 0.05, 1.0)
        and within(plate.bore / plate.pipe, 0.1, 0.75)
    )


@kernel
def lowest_reynolds(plate: Plate) -> float:
    beta = plate.bore / plate.pipe
    if plate.taps == Taps.FLANGE:
        return max(5000.0, 170 * beta**2 * plate.pipe * 1000)
    return 16000 * beta**2 if beta > 0.56 else 5000.0


@kernel
def discharge_coefficient_uncertainty(plate: Plate, reynolds: float) -> float:
    """The relative standard uncertainty of C."""
    beta = plate.bore / plate.pipe
    if beta < 0.2:
        percent = 0.7 - beta
    elif beta <= 0.6:
        percent = 0.5
    else:
        percent = 1.667 * beta - 0.5
    percent += 0.9 * max(_smallness(plate), 0.0)
    if beta > 0.5 and reynolds < 10000:
        percent += 0.5
    return percent / 200


@kernel
def expansibility_uncertainty(drop_ratio: float, isentropic_exponent: float) -> float:
    """The relative standard uncertainty of ε."""
    return 3.5 * drop_ratio / isentropic_exponent / 200


@kernel
def sensitivities(
    plate: Plate, solved: Flow, drop_ratio: float, isentropic_exponent: float
) -> Sensitivities:
    pipe, bore, taps = plate
    beta, epsilon, x = bore / pipe, solved.expansibility, math.pow(1e6 / solved.reynolds, 0.1)
    c, slope = _value_and_slope(_series(plate), x)
    c_by_reynolds = -0.1 * slope / c

    step = 1e-6
    wider_bore, wider_pipe = (
        Plate(pipe, bore * (1 + step), taps),
        Plate(pipe * (1 + step), bore, taps),
    )
    c_by_bore = (_value_and_slope(_series(wider_bore), x)[0] / c - 1) / step
    c_by_pipe = (_value_and_slope(_series(wider_pipe), x)[0] / c - 1) / step

    # ε = 1 − factor · expansion, where the factor depends on β and the expansion on Δp/p.
    factor = _expansion_factor(beta)
    expansion = (1 - epsilon) / factor
    by_beta = -(4 * 0.256 * beta**4 + 8 * 0.93 * beta**8) * expansion / epsilon
    by_ratio = -factor * (1 - expansion) / isentropic_exponent * drop_ratio / (1 - drop_ratio)
    by_ratio /= epsilon
    by_beta += 2 * beta**4 / (1 - beta**4)

    # More flow raises Re, which lowers C and gives a little of the flow back.
    gain = 1 / (1 - c_by_reynolds)
    return Sensitivities(
        coefficient=gain,
        pipe=gain * (c_by_pipe - by_beta - c_by_reynolds),
        bore=gain * (2 + c_by_bore + by_beta),
        differential_pressure=gain * (0.5 + by_ratio),
        pressure=-gain * by_ratio,
        density=gain / 2,
    )
