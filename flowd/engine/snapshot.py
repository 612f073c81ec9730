"""What the engine is given: the signals as they stood at one or more instants."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import UTC, datetime, timedelta
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from flowd.jit import Floats

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Sample(IntEnum):
    """How the latest attempt to read a signal went."""

    GOOD = 0
    HELD = 1  # It failed, and the value is from an earlier one.
    BAD = 2  # There is no value.


class Restart(IntEnum):
    """Whether flowd was down before a row."""

    NO = 0
    PROCESS = 1
    MACHINE = 2  # The monotonic clock began again, so `elapsed` does not say for how long.


@dataclass(frozen=True)
class Snapshot:
    """One row per cycle, and one column per signal in the station's order."""

    time: NDArray[np.int64]
    """Microseconds since 1970. It only labels the readings."""
    elapsed: Floats
    """Seconds on a clock that never steps. Rates count by this."""
    restart: NDArray[np.int8]
    value: Floats
    """In the signal's own unit."""
    quality: NDArray[np.int8]
    age: Floats
    """Seconds since the value was read."""
    jitter: Floats
    """The width, in seconds, of the window in which that was. It limits a counter's rate."""

    @classmethod
    def empty(cls, rows: int, signals: int) -> "Snapshot":
        """A snapshot in which no signal has a value."""
        return cls(
            time=np.zeros(rows, np.int64),
            elapsed=np.zeros(rows),
            restart=np.zeros(rows, np.int8),
            value=np.full((rows, signals), np.nan),
            quality=np.full((rows, signals), Sample.BAD, np.int8),
            age=np.zeros((rows, signals)),
            jitter=np.zeros((rows, signals)),
        )

    @classmethod
    def join(cls, parts: Sequence["Snapshot"]) -> "Snapshot":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def to_microseconds(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(microseconds=1)


def format_time(microseconds: int) -> str:
    """ISO 8601 in UTC, to the millisecond.

    >>> format_time(1768464000_250_000)
    '2026-01-15T08:00:00.250Z'
    """
    time = _EPOCH + timedelta(microseconds=microseconds)
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")
