"""A bank's cycle: it adds up its masters' results, minding which of their errors are shared."""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from flowd.gas import fluid
from flowd.gas.state import State
from flowd.jit import Record, Records, kernel, layout
from flowd.meters.result import MAKES_BAD, Bank, Flag, check_gas, close_budget
from flowd.meters.single_phase import ACTUAL, ENERGY, MASS, STANDARD, GasSource, set_flows
from flowd.meters.turbine.kernel import Source as TurbineSource

MOST_MASTERS = 16

MASTER_BANK = layout(
    count=np.int64,
    # Of each master's pressure and temperature. Equal numbers are one transmitter; 0 is the bank's.
    transmitters=(np.int64, (MOST_MASTERS, 2)),
)


class Source(IntEnum):
    """The masters' own columns, and those of the meter under test."""

    ROTOR_SIGNAL = TurbineSource.ROTOR_SIGNAL.value
    CALIBRATION = TurbineSource.CALIBRATION.value
    CURVE_FIT = TurbineSource.CURVE_FIT.value
    COUNTING = TurbineSource.COUNTING.value
    PRESSURE_UNDER_TEST = 8
    TEMPERATURE_UNDER_TEST = 9


# Masters come from one laboratory, and carry one gas.
_SHARED = (
    Source.CALIBRATION.value,
    GasSource.EQUATION_OF_STATE.value,
    GasSource.COMPOSITION.value,
    GasSource.CALORIFIC_VALUE.value,
)
_INDEPENDENT = Source.ROTOR_SIGNAL.value, Source.CURVE_FIT.value, Source.COUNTING.value
_UNDER_TEST = Source.PRESSURE_UNDER_TEST.value


@kernel
def measure(bank: Bank, inputs: Records, results: Records, details: Records) -> None:
    for row in range(len(results)):
        for m, meter in enumerate(bank.meters):
            gas, masters = bank.gases[bank.gas_of[m]], bank.members[m, : meter.count]
            result, detail = results[row, m], details[row, m]
            _measure(meter, gas, bank.others[row], masters, inputs[row, m], result, detail)
            close_budget(result)


@kernel
def _measure(
    meter: Record,
    gas: Record,
    others: Records,
    masters: NDArray[np.int64],
    inputs: Records,
    result: Record,
    detail: Record,
) -> None:
    mass_flow, in_use = 0.0, 0
    for master in masters:
        result.flags |= others[master].flags
        mass_flow += others[master].value[MASS]
        in_use += others[master].value[MASS] > 0
    if math.isnan(inputs[0].value + inputs[1].value):
        result.flags |= Flag.NO_INPUT
    if result.flags & MAKES_BAD:
        return
    state = fluid.state_at(gas, inputs[0].value, inputs[1].value)
    if not check_gas(result, gas, state):
        return
    set_flows(result, gas, state.density, mass_flow)
    for output in (MASS, STANDARD, ENERGY):
        _add_budgets(result, output, meter, others, masters)
    _refer_to_the_meter_under_test(result, gas, state, inputs)
    detail.density, detail.z, detail.viscosity = (
        state.density,
        state.z,
        fluid.viscosity_at(gas, state),
    )
    detail.masters_in_use = in_use


@kernel
def _add_budgets(
    result: Record, output: int, meter: Record, others: Records, masters: NDArray[np.int64]
) -> None:
    budget, by_transmitter = result.budget[output], np.zeros((MOST_MASTERS + 1, 2))
    for index, master in enumerate(masters):
        own = others[master].budget[output]
        for source in _SHARED:
            budget[source] += own[source]
        for source in _INDEPENDENT:
            budget[source] = math.hypot(budget[source], own[source])
        for source in range(2):  # Pressure and temperature.
            by_transmitter[meter.transmitters[index, source], source] += own[source]
    for source in range(2):
        budget[_UNDER_TEST + source] = by_transmitter[0, source]
        for amount in by_transmitter[1:, source]:
            budget[source] = math.hypot(budget[source], amount)


@kernel
def _refer_to_the_meter_under_test(
    result: Record, gas: Record, state: State, inputs: Records
) -> None:
    """Only the ratio of two densities enters, so the errors of the gas all but cancel."""
    flow, budget = result.value[ACTUAL], result.budget[ACTUAL]
    for source in range(len(budget)):
        budget[source] = result.budget[MASS, source] / state.density
    budget[GasSource.COMPOSITION.value] = 0.0
    budget[GasSource.EQUATION_OF_STATE.value] -= flow * fluid.equation_uncertainty(gas, state)
    budget[_UNDER_TEST] -= flow * state.density_by_pressure * inputs[0].u
    budget[_UNDER_TEST + 1] -= flow * state.density_by_temperature * inputs[1].u
