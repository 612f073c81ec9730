"""From a two-phase meter's calibration table to its kernel's parameters."""

import math

import numpy as np

from flowd import units
from flowd.errors import InputError
from flowd.jit import Floats, Record, record
from flowd.meters.calibration import line_states
from flowd.meters.kind import HOUR, Design, Surroundings
from flowd.meters.two_phase import methods
from flowd.meters.two_phase.kernel import TWO_PHASE
from flowd.meters.two_phase.settings import TwoPhaseSettings
from flowd.tables import Table
from flowd.uncertainty import regression
from flowd.units import Unit

_FEWEST_POINTS = 5


def design(settings: TwoPhaseSettings, around: Surroundings) -> Design:
    table = around.files.table(settings.calibration)
    if len(table) < _FEWEST_POINTS:
        raise InputError(f"{table.path}: has {len(table)} points; give {_FEWEST_POINTS} or more")
    geometry = record(
        methods.GEOMETRY,
        volume_between_planes=math.pi / 4 * settings.pipe_diameter**2 * settings.plane_spacing,
        throat_area=math.pi / 4 * settings.throat_diameter**2,
        beta=settings.throat_diameter / settings.pipe_diameter,
        discharge_coefficient=settings.discharge_coefficient,
        liquid_density=settings.liquid_density,
    )
    liquid = table.positive("liquid_flow", units.VOLUME_FLOW, zero_allowed=True)
    gas = table.positive("gas_flow", units.VOLUME_FLOW, zero_allowed=True)
    capacitance = _read_capacitance(table, around.signal_units[settings.capacitance])
    transit_time = table.positive("transit_time", units.TIME)
    dp = table.positive("differential_pressure", units.PRESSURE)

    observed, regressors = np.empty((3, len(table))), np.empty((3, len(table), 2))
    states = line_states(table, around)
    for point, state in enumerate(states):
        if dp[point] >= state.pressure or liquid[point] + gas[point] == 0:
            raise table.problem(
                point, "a point needs some flow, and a differential pressure below its pressure"
            )
        observed[:, point] = methods.observe(
            geometry, state, capacitance[point], transit_time[point], dp[point]
        )
        flows = methods.Phases(liquid[point], gas[point])
        r = math.sqrt(settings.liquid_density / state.density)
        regressors[:, point] = [methods.regressors(each, flows, r) for each in range(3)]

    parameters = record(
        TWO_PHASE,
        geometry=geometry,
        degrees_of_freedom=len(table) - 2,
        scatter_ratio=math.sqrt(settings.variance_ratio),
        u_rig=settings.calibration_uncertainty,
        calibrated_range=[(liquid.min(), liquid.max()), (gas.min(), gas.max())],
    )
    for observation in range(3):
        parameters.fits[observation] = _fit(table, regressors[observation], observed[observation])
    scatter = parameters.fits["scatter"]
    return Design(
        parameters,
        summary=f"three fits through {len(table)} points, scatter {scatter[0]:.2g} in capacitance, "
        f"{scatter[1] * HOUR:.2g} m3/h in cross-correlation, "
        f"{scatter[2] * HOUR:.2g} m3/h in the Venturi",
        points={
            "liquid_flow": liquid,
            "gas_flow": gas,
            "capacitance": capacitance,
            "transit_time": transit_time,
            "differential_pressure": dp,
            "pressure": np.array([state.pressure for state in states]),
            "temperature": np.array([state.temperature for state in states]),
        },
    )


def _read_capacitance(table: Table, signal_unit: Unit) -> Floats:
    numbers, unit = table.numbers("capacitance")
    if unit.dimensionality != signal_unit.dimensionality:
        raise table.header.problem(
            "capacitance",
            f"its unit ({unit.symbol or 'none'}) is not that of the signal "
            f"({signal_unit.symbol or 'none'}); make them agree",
        )
    return np.asarray(unit.to_si(numbers))


def _fit(table: Table, regressors: Floats, observed: Floats) -> Record:
    try:
        fit = regression.least_squares(regressors, observed)
    except regression.UndeterminedError:
        raise InputError(
            f"{table.path}: its points do not determine the fits; "
            "they must differ in total flow and in the share of liquid"
        ) from None
    return record(
        methods.FIT, coefficients=fit.coefficients, whitening=fit.whitening, scatter=fit.scatter
    )
