"""Inputs that were recorded under one configuration, laid out for another."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flowd.engine.intervals import interval_columns
from flowd.engine.snapshot import SAMPLE_FIELDS, Snapshot
from flowd.station import Station


class SignalRemapper:
    """A signal that was absent is bad. So is one in another unit, or it would pass for this one.

    With `rescale`, the old scale, offset and unit were mistakes, so each value is taken back to the
    number in its register, and read anew.
    """

    def __init__(self, then: Station, now: Station, *, rescale: bool = False) -> None:
        signals = (
            [(tag, rescale or s.unit) for tag, s in each.signals.items()] for each in (then, now)
        )
        self._signals = _places(*signals)
        self._rescaled = [
            (now.columns[tag], old, new)
            for tag, new in now.signals.items()
            if rescale and (old := then.signals.get(tag))
            if (old.scale, old.offset) != (new.scale, new.offset)
        ]
        self._shapes = _places(interval_columns(then), interval_columns(now))
        self._sizes = len(now.signals), len(interval_columns(now))

    def __call__(self, recorded: Snapshot) -> Snapshot:
        snapshot = Snapshot.empty(len(recorded.time), *self._sizes)
        for field in (*SAMPLE_FIELDS, "coverage"):
            old, new = self._shapes if field == "coverage" else self._signals
            getattr(snapshot, field)[:, new] = getattr(recorded, field)[:, old]
        for column, was, signal in self._rescaled:
            snapshot.value[:, column] = signal.scaled(
                (snapshot.value[:, column] - was.offset) / was.scale
            )
        return replace(
            snapshot, time=recorded.time, elapsed=recorded.elapsed, restart=recorded.restart
        )


def _places(then: Sequence[Hashable], now: Sequence[Hashable]) -> NDArray[np.int64]:
    """The old and the new place of all that is in both."""
    old = {key: place for place, key in enumerate(then)}
    pairs = [(old[key], place) for place, key in enumerate(now) if key in old]
    return np.array(pairs, np.int64).reshape(-1, 2).T
