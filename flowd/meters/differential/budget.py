"""The uncertainty budget of a differential-pressure meter."""

import math
from enum import IntEnum

from flowd.jit import Struct, inlined_kernel
from flowd.meters.differential import iso5167
from flowd.meters.differential.element import Element
from flowd.meters.differential.iso5167 import Sensitivities
from flowd.meters.differential.joule_thomson import Correction, kappa_of
from flowd.meters.differential.point import Point, as_given, setup_for
from flowd.meters.result import pressure_uncertainties
from flowd.meters.single_phase import Response, add_gas_sources, add_share


class DifferentialSource(IntEnum):
    DIFFERENTIAL_PRESSURE = 5
    DISCHARGE_COEFFICIENT = 6
    EXPANSIBILITY = 7
    PIPE_DIAMETER = 8
    THROAT = 9
    JT_MODEL = 10


@inlined_kernel
def sensitivities(element: Element, meter: Struct, point: Point) -> Sensitivities:
    dp, _, state, geometry, flow, _ = point
    setup, drop_ratio = setup_for(meter, dp), dp.value / state.pressure
    return iso5167.sensitivities(element, setup, geometry, flow, drop_ratio, kappa_of(setup, state))


@inlined_kernel
def coefficient_uncertainties(element: Element, meter: Struct, point: Point) -> tuple[float, float]:
    """Of C and of ε, relative."""
    dp, _, state, _, flow, _ = point
    setup = setup_for(meter, dp)
    u_c, u_epsilon = element.uncertainties(
        as_given(meter), flow.reynolds, dp.value / state.pressure, kappa_of(setup, state)
    )
    if not math.isnan(setup.u_discharge_coefficient):
        u_c = setup.u_discharge_coefficient
    if not math.isnan(setup.u_expansibility):
        u_epsilon = setup.u_expansibility
    return max(u_c, setup.least_u_coefficient), u_epsilon


@inlined_kernel
def _through_the_root(sensitivity: float, u_relative: float) -> float:
    """What Δp's relative uncertainty does to the flow. Near zero, the root's slope misleads.

    With r = U/Δp, the slope's interval holds 95 % up to r = ½. From there the flow's relative U
    grows as r², so that it reaches zero when Δp's does. Beyond, it holds zero and √(1 + r).
    """
    reach = 2 * abs(u_relative)
    if reach <= 0.5:
        return sensitivity * u_relative
    share = reach**2 if reach <= 1 else max(1.0, math.sqrt(1 + reach) - 1)
    return math.copysign(share / 2, u_relative)


@inlined_kernel
def enter(
    element: Element,
    meter: Struct,
    gas: Struct,
    inputs: Struct,
    point: Point,
    by: Sensitivities,
    result: Struct,
) -> None:
    """Enter every source, for the magnitude of the flow."""
    dp, state, setup = point.dp, point.state, setup_for(meter, point.dp)
    response = Response(
        to_density=by.density,
        to_pressure=by.pressure / state.pressure,
        to_temperature=by.pipe * meter.pipe_expansion + by.throat * meter.element_expansion,
    )
    u_pressure = pressure_uncertainties(inputs.pressure)
    add_gas_sources(result, gas, state, point.measured, response, u_pressure, inputs.temperature.u)

    of_flow = _through_the_root(by.differential_pressure, dp.u / dp.value)
    of_density = 0.0
    if setup.tap_is_downstream:  # Then Δp is also a part of the upstream pressure.
        of_density = state.density_by_pressure * dp.u
        of_flow += response.to_density * of_density + response.to_pressure * dp.u
    add_share(result, DifferentialSource.DIFFERENTIAL_PRESSURE.value, of_flow, of_density)

    u_c, u_epsilon = coefficient_uncertainties(element, meter, point)
    for source, share in (
        (DifferentialSource.DISCHARGE_COEFFICIENT.value, by.coefficient * u_c),
        (DifferentialSource.EXPANSIBILITY.value, by.coefficient * u_epsilon),
        (DifferentialSource.PIPE_DIAMETER.value, by.pipe * setup.u_pipe_diameter),
        (DifferentialSource.THROAT.value, by.throat * setup.u_throat),
    ):
        add_share(result, source, share, 0.0)
    if point.method == Correction.GMDH:
        error = meter.model.rms_error
        add_share(result, DifferentialSource.JT_MODEL.value, error, 2 * error)
