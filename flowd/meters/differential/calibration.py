"""A flow calibration's C: linear in ln Re between its points, and held beyond the ends."""

import math

from flowd.jit import Struct, kernel


@kernel
def coefficient_at(setup: Struct, reynolds: float) -> tuple[float, float]:
    """C, and ∂ln C/∂ln Re."""
    places, values, last = setup.log_reynolds, setup.coefficients, setup.point_count - 1
    if last == 0:
        return values[0], 0.0
    place = math.log(reynolds)
    if not place > places[0]:
        return values[0], 0.0
    for n in range(last):
        if place <= places[n + 1]:
            slope = (values[n + 1] - values[n]) / (places[n + 1] - places[n])
            c = values[n] + slope * (place - places[n])
            return c, slope / c
    return values[last], 0.0


@kernel
def solve(setup: Struct, reynolds_per_c: float) -> float:
    """The C at which Re = C · reynolds_per_c, by Newton's method. NaN if it does not converge."""
    c: float = setup.coefficients[0]
    for _ in range(100):
        found, slope = coefficient_at(setup, c * reynolds_per_c)
        step = (found - c) / (1 - slope)
        c += step
        if abs(step) < 1e-10:
            return c
    return math.nan
