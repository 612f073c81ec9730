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


@kernel
def discharge_coefficient(plate: Plate, reynolds: float) -> float:
    """C, by the Reader-Harris/Gallagher equation.

    >>> round(discharge_coefficient(Plate(0.2, 0.1, Taps.FLANGE.value), 1e6), 4)
    0.6032
    """
    beta = plate.bore / plate.pipe
    if plate.taps == Taps.FLANGE:
        l1 = l2 = _INCH / plate.pipe
    elif plate.taps == Taps.D_D2:
        l1, l2 = 1.0, 0.47
    else:
        l1 = l2 = 0.0
    a = math.pow(19000 * beta / reynolds, 0.8)
    m2 = 2 * l2 / (1 - beta)

    at_infinite_reynolds = 0.5961 + 0.0261 * beta**2 - 0.216 * beta**8
    slope = 0.000521 * math.pow(1e6 * beta / reynolds, 0.7)
    slope += (0.0188 + 0.0063 * a) * math.pow(beta, 3.5) * math.pow(1e6 / reynolds, 0.3)
    upstream_tap = 0.043 + 0.080 * math.exp(-10 * l1) - 0.123 * math.exp(-7 * l1)
    upstream_tap *= (1 - 0.11 * a) * beta**4 / (1 - beta**4)
    downstream_tap = -0.031 * (m2 - 0.8 * math.pow(m2, 1.1)) * math.pow(beta, 1.3)
    return at_infinite_reynolds + slope + upstream_tap + downstream_tap + 0.011 * _smallness(plate)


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
    return 1 - (0.351 + 0.256 * beta**4 + 0.93 * beta**8) * expansion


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

    # The secant method on ln C. Plain substitution diverges at very low Reynolds numbers.
    log_c, last_log_c, last_misfit, slope = math.log(0.6), 0.0, 0.0, 1.0
    for iteration in range(50):
        c = math.exp(log_c)
        misfit = math.log(c / discharge_coefficient(plate, c * reynolds_per_c))
        if abs(misfit) < 1e-13:
            return Flow(c * flow_per_c, c * reynolds_per_c, c, epsilon)
        if iteration > 0:
            slope = (misfit - last_misfit) / (log_c - last_log_c)
        last_log_c, last_misfit = log_c, misfit
        log_c -= misfit / slope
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
    step = 1e-6
    more = 1 + step
    pipe, bore, taps = plate
    beta, reynolds = bore / pipe, solved.reynolds
    c, epsilon = discharge_coefficient(plate, reynolds), solved.expansibility

    c_by_reynolds = (discharge_coefficient(plate, reynolds * more) / c - 1) / step
    c_by_bore = (discharge_coefficient(Plate(pipe, bore * more, taps), reynolds) / c - 1) / step
    c_by_pipe = (discharge_coefficient(Plate(pipe * more, bore, taps), reynolds) / c - 1) / step
    by_beta = (expansibility(beta * more, drop_ratio, isentropic_exponent) / epsilon - 1) / step
    by_ratio = (1 - expansibility(beta, drop_ratio / more, isentropic_exponent) / epsilon) / step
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
