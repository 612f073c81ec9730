"""Which way the gas flows through an element, and the differential pressure that it makes."""

import math
from enum import IntEnum
from typing import NamedTuple

from flowd.jit import Struct, inlined_kernel, kernel

_IDLE_SHARE = 0.02  # Of the working transmitter's reading: what the idle one's zero may be off by.


class Sensing(IntEnum):
    """What shows reverse flow."""

    NOTHING = 0
    SIGN = 1
    TRANSMITTER = 2
    CONTACT = 3


class Differential(NamedTuple):
    value: float
    """In Pa, along the flow. It is negative if the gas runs against a meter of one direction."""
    u: float
    """How far one standard uncertainty of the transmitter moves it, with its sign."""
    is_reverse: bool
    is_disputed: bool
    """Whether two signals disagree about it."""


@inlined_kernel
def sense(meter: Struct, inputs: Struct) -> Differential:
    """Its value is NaN if a signal that it needs is missing."""
    dp, cutoff = inputs.differential_pressure, meter.low_flow_cutoff
    if meter.sensing == Sensing.NOTHING:
        return Differential(dp.value, dp.u, False, False)
    if meter.sensing == Sensing.TRANSMITTER:
        other = inputs.reverse_differential_pressure
        if other.value > dp.value or math.isnan(dp.value):
            return _of_pair(other, dp, cutoff, True)
        return _of_pair(dp, other, cutoff, False)

    contact = inputs.direction_signal.value if meter.sensing == Sensing.CONTACT else math.nan
    if dp.value < 0:
        return Differential(-dp.value, -dp.u, True, contact == 0 and dp.value < -cutoff)
    if meter.sensing == Sensing.SIGN or not dp.value > cutoff:
        return Differential(dp.value, dp.u, False, False)
    return Differential(math.nan if math.isnan(contact) else dp.value, dp.u, contact != 0, False)


@kernel
def _of_pair(working: Struct, idle: Struct, cutoff: float, is_reverse: bool) -> Differential:
    """Two transmitters face each other. The idle one reads from zero down to minus the other."""
    value = working.value
    if math.isnan(idle.value):  # The gas may be flowing its way, unless this one clearly says no.
        is_clear = value > max(cutoff, 3 * working.u)
        return Differential(value if is_clear else math.nan, working.u, is_reverse, False)
    value = max(value, 0.0)
    allowed = max(cutoff, 3 * math.hypot(working.u, idle.u), _IDLE_SHARE * value)
    if -idle.value > value + allowed:  # The one that should work may be shut off.
        return Differential(-idle.value, -idle.u, is_reverse, True)
    return Differential(value, working.u, is_reverse, idle.value > allowed)
