"""What can be amiss with a meter's result, and how much that matters."""

from collections.abc import Mapping
from enum import IntEnum


class Flag(IntEnum):
    """The bits of a result's flags. They are published by name, in lower case and in this order."""

    LOW_FLOW_CUTOFF = 1 << 0
    JT_MODEL_OUT_OF_DOMAIN = 1 << 1
    AFTER_GAP = 1 << 2
    NOT_DURABLE = 1 << 3
    JT_MODEL_DISAGREES = 1 << 4
    GAS_OUT_OF_RANGE = 1 << 5
    STATE_OUT_OF_RANGE = 1 << 6
    GEOMETRY_OUT_OF_RANGE = 1 << 7
    REYNOLDS_OUT_OF_RANGE = 1 << 8
    PRESSURE_RATIO_OUT_OF_RANGE = 1 << 9
    OUTSIDE_CALIBRATION = 1 << 10
    CURVE_UNDETERMINED = 1 << 11
    REVERSE_FLOW = 1 << 12
    METHOD_UNPHYSICAL = 1 << 13
    MAY_CONDENSE = 1 << 14
    NO_ANALYSIS = 1 << 15
    ANALYSIS_STALE = 1 << 16
    SENSORS_DISAGREE = 1 << 17
    NO_INPUT = 1 << 18
    IMPOSSIBLE_INPUT = 1 << 19
    NO_DENSITY = 1 << 20
    NO_SOLUTION = 1 << 21
    SPEED_OF_SOUND_DIFFERS = 1 << 22
    LIQUID_LOAD_OUT_OF_RANGE = 1 << 23
    ANALYSIS_LEAP = 1 << 24


class Severity(IntEnum):
    """What a flag does to its reading. Each does all that those before it do."""

    NOTE = 0
    ALARM = 1
    UNCERTAIN = 2
    BAD = 3


COMMON_FLAGS = {
    Flag.AFTER_GAP: Severity.NOTE,
    Flag.NOT_DURABLE: Severity.NOTE,
    Flag.GAS_OUT_OF_RANGE: Severity.UNCERTAIN,
    Flag.STATE_OUT_OF_RANGE: Severity.UNCERTAIN,
    Flag.MAY_CONDENSE: Severity.UNCERTAIN,
    Flag.NO_ANALYSIS: Severity.UNCERTAIN,
    Flag.ANALYSIS_STALE: Severity.UNCERTAIN,
    Flag.ANALYSIS_LEAP: Severity.UNCERTAIN,
    Flag.NO_INPUT: Severity.BAD,
    Flag.IMPOSSIBLE_INPUT: Severity.BAD,
    Flag.NO_DENSITY: Severity.BAD,
    Flag.NO_SOLUTION: Severity.BAD,
}
"""Those of the engine and of the gas, which every kind of meter has."""
ON_SUBSTITUTE_GAS = Flag.NO_ANALYSIS | Flag.ANALYSIS_STALE | Flag.ANALYSIS_LEAP


def flags_from(severity: Severity, declared: Mapping[Flag, Severity]) -> int:
    """The bits of the flags that are at least so severe. One that is not declared is bad."""
    known = {**COMMON_FLAGS, **declared}
    return sum(flag for flag in Flag if known.get(flag, Severity.BAD) >= severity)
