"""What goes into a meter's kernel and what comes out. All is in SI."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowd.gas import fluid
from flowd.gas.state import State
from flowd.jit import Record, Records, kernel, layout
from flowd.uncertainty import gum

MAX_OUTPUTS = 4
MAX_SOURCES = 12

RANDOM_SOURCE = MAX_SOURCES - 1
"""The one column of a budget whose errors are independent from cycle to cycle."""

INPUT = layout(
    value=np.float64,  # NaN when there is none to use.
    u=np.float64,
    u_counting=np.float64,  # From whole pulses and vague instants. Independent between cycles.
    averaged_for=np.float64,  # Seconds, if flowd took the mean of raw samples. Else 0.
)

RESULT = layout(
    flags=np.int64,
    value=(np.float64, MAX_OUTPUTS),
    u=(np.float64, MAX_OUTPUTS),
    k=(np.float64, MAX_OUTPUTS),
    method=(np.int64, MAX_OUTPUTS),  # Which of its kind's ways gave each output.
    below=(np.float64, MAX_OUTPUTS),  # How far a lopsided interval reaches. Else 0.
    above=(np.float64, MAX_OUTPUTS),
    # Each source's sensitivity times its standard uncertainty, for each output.
    budget=(np.float64, (MAX_OUTPUTS, MAX_SOURCES)),
)

# What a kernel remembers of a meter from cycle to cycle, to watch over its method.
WATCH = layout(cycles_to_check=np.int64, mean_misfit=np.float64)


class Bank(NamedTuple):
    """The meters of one kind."""

    meters: Records
    watches: Records
    gas_of: NDArray[np.int64]
    """Each meter's place in `gases`."""
    gases: Records
    members: NDArray[np.int64]
    """For each meter, the columns in `others` of those that it is made of."""
    others: Records
    """The station's results so far, by row and meter."""


class Flag(IntEnum):
    """The bits of a result's flags. They are published by name, in lower case."""

    LOW_FLOW_CUTOFF = 1 << 0
    JT_MODEL_OUT_OF_DOMAIN = 1 << 1
    AFTER_GAP = 1 << 2
    NOT_DURABLE = 1 << 3

    JT_MODEL_DISAGREES = 1 << 12

    GAS_OUT_OF_RANGE = 1 << 16
    STATE_OUT_OF_RANGE = 1 << 17
    GEOMETRY_OUT_OF_RANGE = 1 << 18
    REYNOLDS_OUT_OF_RANGE = 1 << 19
    PRESSURE_RATIO_OUT_OF_RANGE = 1 << 20
    OUTSIDE_CALIBRATION = 1 << 21
    CURVE_UNDETERMINED = 1 << 22
    REVERSE_FLOW = 1 << 23
    METHOD_UNPHYSICAL = 1 << 24
    MAY_CONDENSE = 1 << 25
    NO_ANALYSIS = 1 << 26
    ANALYSIS_STALE = 1 << 27
    SENSORS_DISAGREE = 1 << 28

    NO_INPUT = 1 << 48
    IMPOSSIBLE_INPUT = 1 << 49
    NO_DENSITY = 1 << 50
    NO_SOLUTION = 1 << 51


RAISES_ALARM = (1 << 62) - (1 << 12)
MAKES_UNCERTAIN = (1 << 48) - (1 << 16)
MAKES_BAD = (1 << 62) - (1 << 48)
ON_SUBSTITUTE_GAS = Flag.NO_ANALYSIS | Flag.ANALYSIS_STALE


@kernel
def check_gas(result: Record, gas: Record, state: State) -> bool:
    """Flag what is amiss with the gas at this state, and tell whether its properties exist."""
    if not state.solved:
        result.flags |= Flag.NO_DENSITY
        return False
    if not fluid.suits_its_equation(gas):
        result.flags |= Flag.GAS_OUT_OF_RANGE
    if not fluid.state_in_range(gas, state):
        result.flags |= Flag.STATE_OUT_OF_RANGE
    if fluid.may_condense(gas, state):
        result.flags |= Flag.MAY_CONDENSE
    return True


@kernel
def close_budget(result: Record) -> None:
    """Combine each output's contributions. Its coverage factor is 2 unless the meter has set it."""
    for output in range(MAX_OUTPUTS):
        result.u[output] = gum.combine(result.budget[output])
        if result.k[output] == 0:
            result.k[output] = 2.0
