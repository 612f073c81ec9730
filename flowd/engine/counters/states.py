"""The states of a counter, and all transitions between them. The manual prints these tables.

The count is the last sample that flowd believed. A sample that does not fit it begins a run, and
adds nothing until the run has proved itself. So each new sample is one event, and if it leaves a
run open, what that run now proves is a second.
"""

from enum import IntEnum

import numpy as np


class State(IntEnum):
    """Ledgers store these numbers."""

    UNREAD = 0
    TRACKING = 1
    AWAY = 2
    # From here on, a run is open.
    AHEAD = 3
    BEHIND = 4
    TURNING = 5
    ELSEWHERE = 6


class Event(IntEnum):
    ABSENT = 0
    FITS = 1
    LEAPS = 2
    LAGS = 3
    TURNS = 4
    BREAKS = 5
    FOLLOWS = 6
    LOST = 7
    UNPROVEN = 8
    PROVES_GAS = 9
    PROVES_TURN = 10
    PROVES_BREAK = 11
    PROVES_RETURN = 12


class Action(IntEnum):
    NOTHING = 0
    START = 1
    COUNT = 2
    RECOVER = 3
    NOTE_ABSENCE = 4
    OPEN_RUN = 5
    EXTEND_RUN = 6
    HOLD = 7
    COUNT_RUN = 8
    TURN = 9
    REBASE = 10
    RESTORE = 11
    GIVE_UP = 12


_OPEN = State.AHEAD, State.BEHIND, State.TURNING, State.ELSEWHERE
_READ = State.TRACKING, State.AWAY, *_OPEN
SAME = None

TRANSITIONS: tuple[tuple[tuple[State, ...], Event, Action, State | None], ...] = (
    ((State.UNREAD,), Event.FITS, Action.START, State.TRACKING),
    ((State.TRACKING,), Event.FITS, Action.COUNT, State.TRACKING),
    ((State.AWAY, *_OPEN), Event.FITS, Action.RECOVER, State.TRACKING),
    ((State.TRACKING, State.AWAY), Event.ABSENT, Action.NOTE_ABSENCE, State.AWAY),
    (_OPEN, Event.ABSENT, Action.NOTE_ABSENCE, SAME),
    (_READ, Event.LEAPS, Action.OPEN_RUN, State.AHEAD),
    (_READ, Event.LAGS, Action.OPEN_RUN, State.BEHIND),
    (_READ, Event.TURNS, Action.OPEN_RUN, State.TURNING),
    (_READ, Event.BREAKS, Action.OPEN_RUN, State.ELSEWHERE),
    (_READ, Event.LOST, Action.GIVE_UP, State.TRACKING),
    (_OPEN, Event.FOLLOWS, Action.EXTEND_RUN, SAME),
    (_OPEN, Event.UNPROVEN, Action.HOLD, SAME),
    ((State.AHEAD, State.ELSEWHERE), Event.PROVES_GAS, Action.COUNT_RUN, State.TRACKING),
    ((State.TURNING,), Event.PROVES_TURN, Action.TURN, State.TRACKING),
    (_OPEN, Event.PROVES_BREAK, Action.REBASE, State.TRACKING),
    (_OPEN, Event.PROVES_RETURN, Action.RESTORE, State.AWAY),
)


def _indexed() -> tuple[np.ndarray, np.ndarray]:
    """The action and the next state, by state and event. Any other event changes nothing."""
    actions = np.full((len(State), len(Event)), Action.NOTHING, np.int8)
    next_states = np.array([[state] * len(Event) for state in State], np.int8)
    for states, event, action, next_state in TRANSITIONS:
        actions[states, event] = action
        next_states[states, event] = states if next_state is SAME else next_state
    return actions, next_states


ACTIONS, NEXT_STATES = _indexed()
