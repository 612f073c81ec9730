"""What goes into a meter's kernel and what comes out. All is in SI."""

from enum import IntEnum

import numpy as np

from flowd.gas import ranges
from flowd.gas.detail import State
from flowd.jit import Record, kernel, layout
from flowd.uncertainty import gum

MAX_OUTPUTS = 4
MAX_SOURCES = 12

RANDOM_SOURCE = MAX_SOURCES - 1
"""The one column of a budget whose errors are independent from cycle to cycle."""

INPUT = layout(
    value=np.float64,  # NaN when there is none to use.
    u=np.float64,
    u_counting=np.float64,  # From whole pulses and vague instants. Independent between cycles.
)

RESULT = layout(
    flags=np.int64,
    value=(np.float64, MAX_OUTPUTS),
    u=(np.float64, MAX_OUTPUTS),
    k=(np.float64, MAX_OUTPUTS),
    # Each source's sensitivity times its standard uncertainty, for each output.
    budget=(np.float64, (MAX_OUTPUTS, MAX_SOURCES)),
)


class Flag(IntEnum):
    """The bits of a result's flags. They are published by name, in lower case."""

    LOW_FLOW_CUTOFF = 1 << 0
    JT_MODEL_OUT_OF_DOMAIN = 1 << 1
    AFTER_GAP = 1 << 2
    NOT_DURABLE = 1 << 3

    GAS_OUT_OF_RANGE = 1 << 8
    STATE_OUT_OF_RANGE = 1 << 9
    GEOMETRY_OUT_OF_RANGE = 1 << 10
    REYNOLDS_OUT_OF_RANGE = 1 << 11
    PRESSURE_RATIO_OUT_OF_RANGE = 1 << 12
    OUTSIDE_CALIBRATION = 1 << 13
    CURVE_UNDETERMINED = 1 << 14
    REVERSE_FLOW = 1 << 15
    METHOD_UNPHYSICAL = 1 << 16

    NO_INPUT = 1 << 24
    IMPOSSIBLE_INPUT = 1 << 25
    NO_DENSITY = 1 << 26
    NO_SOLUTION = 1 << 27


MAKES_UNCERTAIN = (1 << 24) - (1 << 8)
MAKES_BAD = (1 << 32) - (1 << 24)


@kernel
def check_gas(result: Record, gas: Record, state: State) -> bool:
    """Flag what is amiss with the gas at this state, and tell whether its properties exist."""
    if not state.solved:
        result.flags |= Flag.NO_DENSITY
        return False
    if not gas.pipeline_quality:
        result.flags |= Flag.GAS_OUT_OF_RANGE
    if not ranges.state_in_range(state.pressure, state.temperature):
        result.flags |= Flag.STATE_OUT_OF_RANGE
    return True


@kernel
def close_budget(result: Record) -> None:
    """Combine each output's contributions. Its coverage factor is 2 unless the meter has set it."""
    for output in range(MAX_OUTPUTS):
        result.u[output] = gum.combine(result.budget[output])
        if result.k[output] == 0:
            result.k[output] = 2.0
