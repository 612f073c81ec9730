"""Reads the points of a linear meter's calibration table."""

import math

import numpy as np

from flowd.gas import fluid
from flowd.inputs import units
from flowd.inputs.tables.table import Table
from flowd.jit import Floats
from flowd.meters.calibration import line_states
from flowd.meters.kind import MeterContext
from flowd.meters.linear import curve
from flowd.meters.linear.settings import LinearSettings


def read_points(table: Table, settings: LinearSettings, context: MeterContext) -> dict[str, Floats]:
    points = {"flow": table.positive("flow", units.VOLUME_FLOW)}
    if "pressure" in table and not ("density" in table and "reynolds" in table):
        states = line_states(table, context)
        viscosity = np.array([fluid.viscosity_at(context.gas, state) for state in states])
        points["pressure"] = np.array([state.pressure for state in states])
        points["density"] = np.array([state.density for state in states])
        mass_flow = points["density"] * points["flow"]
        points["reynolds"] = 4 * mass_flow / (math.pi * viscosity * settings.pipe_diameter)
    else:
        points["density"] = table.positive("density", units.DENSITY)
        points["reynolds"] = table.positive("reynolds", units.NUMBER)
    if "error" in table and "k_factor" not in table:
        points["k_factor"] = settings.k_factor * (1 + table.percentages("error"))
    else:
        points["k_factor"] = table.positive("k_factor", units.PULSES_PER_VOLUME)

    for index, (k_factor, reynolds) in enumerate(
        zip(points["k_factor"], points["reynolds"], strict=True)
    ):
        if abs(k_factor / settings.k_factor - 1) > curve.FURTHEST_FROM_NOMINAL:
            raise table.problem(
                index,
                f"a meter factor of {k_factor:g} 1/m3 is far from the nominal k_factor, "
                f"{settings.k_factor:g} 1/m3; check both, and their units",
            )
        if reynolds < curve.LEAST_REYNOLDS:
            raise table.problem(
                index, f"Re = {reynolds:g} is too low for a turbine; write it out in full"
            )
    return points
