"""What the engine is given: the signals as they stood at one or more instants."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from flowd.jit import Floats

SAMPLE_FIELDS = ("value", "quality", "age", "window")


class ReadStatus(IntEnum):
    """How the latest attempt to read a signal went."""

    GOOD = 0
    HELD = 1  # It failed, and the value is from an earlier one.
    BAD = 2  # There is no value.
    # Of a window of raw samples. Each becomes the SignalStatus of the same name.
    WINDOW_FILLING = 3
    FRAMES_LOST = 4
    FRAMES_REPEATED = 5
    FRAMES_TORN = 6
    FRAME_RATE_DIFFERS = 7
    DEAD_ELECTRODE = 8
    TOO_FEW_FRAMES = 9
    NO_DELAY = 10
    NO_LIVE_PLANE = 11
    FROZEN_BY_OPERATOR = 12  # The value is not the transmitter's.
    # Of a log. Both are good values, though not samples of their row's instant.
    STANDING = 13  # A slow tag's last sample.
    MEAN = 14  # The mean over the time since the row before.

    @classmethod
    def good(cls) -> tuple["ReadStatus", ...]:
        return cls.GOOD, cls.STANDING, cls.MEAN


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
    window: Floats
    """The seconds within which a register was read, or over which raw samples were averaged."""
    coverage: Floats
    """Results of Monte Carlo, in columns of their own: see flowd.engine.intervals."""

    @classmethod
    def empty(cls, rows: int, signals: int, intervals: int = 0) -> "Snapshot":
        """A snapshot in which no signal has a value."""
        return cls(
            time=np.zeros(rows, np.int64),
            elapsed=np.zeros(rows),
            restart=np.zeros(rows, np.int8),
            value=np.full((rows, signals), np.nan),
            quality=np.full((rows, signals), ReadStatus.BAD, np.int8),
            age=np.zeros((rows, signals)),
            window=np.zeros((rows, signals)),
            coverage=np.full((rows, intervals), np.nan),
        )

    @classmethod
    def join(cls, parts: Sequence["Snapshot"]) -> "Snapshot":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def rows(self, start: int, end: int | None = None) -> "Snapshot":
        return Snapshot(*(getattr(self, f.name)[start:end] for f in fields(self)))

    def in_blocks(self, rows: int) -> Iterator["Snapshot"]:
        return (self.rows(start, start + rows) for start in range(0, len(self.time), rows))


def steady_snapshot(
    tags: Sequence[str], values: Mapping[str, float], counters: Container[str], seconds: float
) -> Snapshot:
    """Two rows so far apart, with these values. A counter's is the pulses between them."""
    snapshot = Snapshot.empty(2, len(tags))
    snapshot.elapsed[1] = seconds
    for column, tag in enumerate(tags):
        if tag in values:
            snapshot.quality[:, column] = ReadStatus.GOOD
            snapshot.value[:, column] = 0.0 if tag in counters else values[tag], values[tag]
    return snapshot
