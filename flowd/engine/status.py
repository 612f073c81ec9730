"""The state of a signal in one cycle."""

from enum import IntEnum

import numpy as np

from flowd.jit import layout


class Condition(IntEnum):
    """All but GOOD are published as flags."""

    GOOD = 0
    HELD = 1
    COUNT_RECOVERED = 2
    # From here on, the signal gives no value of its own.
    MISSING = 3
    STALE = 4
    INVALID = 5
    IMPLAUSIBLE = 6
    OUT_OF_RANGE = 7
    COUNTER_START = 8
    COUNTER_RESET = 9
    COUNTER_JUMP = 10
    COUNTER_AMBIGUOUS = 11


STATUS = layout(
    condition=np.int8,
    substituted=np.bool_,
    span=np.float64,  # The seconds for which the value counts towards totals.
    unattended=np.bool_,  # The span is a long absence, in which the gas was not watched.
    untimed=np.bool_,  # Only the product of value and span is known.
)
