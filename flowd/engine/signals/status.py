"""The state of a signal in one cycle."""

from enum import IntEnum

import numpy as np

from flowd.jit import kernel, layout


class SignalStatus(IntEnum):
    """All but GOOD are published as flags."""

    GOOD = 0
    HELD = 1
    COUNT_RECOVERED = 2
    WINDOW_FILLING = 3
    FRAMES_LOST = 4
    FRAMES_REPEATED = 5
    FRAMES_TORN = 6
    FRAME_RATE_DIFFERS = 7
    DEAD_ELECTRODE = 8
    COUNTER_STALLED = 9
    RATE_UNCONFIRMED = 10
    COUNTER_SUSPECT = 11
    STATUS_UNKNOWN = 12
    DISAGREES = 13
    FROZEN_BY_OPERATOR = 14
    STUCK = 15
    # From here on, the signal gives no measurement. Any value that a meter gets is a substitute.
    MISSING = 24
    STALE = 25
    INVALID = 26
    IMPLAUSIBLE = 27
    OUT_OF_RANGE = 28
    COUNTER_START = 29
    COUNTER_RESET = 30
    COUNTER_JUMP = 31
    COUNTER_AMBIGUOUS = 32
    TOO_FEW_FRAMES = 33
    NO_DELAY = 34
    NO_LIVE_PLANE = 35
    BEYOND_SPAN = 36
    BAD_STATUS = 37
    FROZEN = 38
    SATURATED = 39
    NO_TRANSMITTER = 40
    PINNED = 41


STATUS_NAMES = {each.value: each.name.lower() for each in SignalStatus}

_SAMPLE = layout(
    is_new=np.bool_,  # The cycle before had another.
    is_mean=np.bool_,  # It is the mean over its interval.
    interval=np.float64,  # The seconds from the sample before it.
    change=np.float64,  # From that one, as a share of its value.
    second_change=np.float64,  # The change in that.
)
SIGNAL_STATE = layout(
    condition=np.int8,
    substituted=np.bool_,
    moved=np.bool_,  # Its sample differs from the one before.
    sample=_SAMPLE,
    value=np.float64,  # As its meters get it.
    span=np.float64,  # The seconds for which the value counts towards totals.
    pulses=np.float64,  # Those that a counter adds in this cycle: its value times its span.
    lump=np.float64,  # The pulses that it may always be behind, such as one slow pulse,
    held_back=np.float64,  # and those that it may be behind just now.
    u_counting=np.float64,  # As in its input.
    is_transient=np.bool_,  # Its flow is starting, stopping or changing, and nothing is amiss.
    unattended=np.bool_,  # The span is a long absence, in which the gas was not watched.
    untimed=np.bool_,  # Only the product of value and span is known.
)


@kernel
def is_over_range(condition: int) -> bool:
    return condition in (SignalStatus.BEYOND_SPAN.value, SignalStatus.PINNED.value)


@kernel
def is_transmitter_fault(condition: int) -> bool:
    """Whether the failure is one that wrong values lead up to, unlike that of a link."""
    return is_over_range(condition) or condition in (
        SignalStatus.OUT_OF_RANGE.value,
        SignalStatus.BAD_STATUS.value,
        SignalStatus.FROZEN.value,
    )
