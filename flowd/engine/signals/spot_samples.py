"""Which of a gas's spot samples holds in each row. That follows from the row's time alone."""

import numpy as np
from numpy.typing import NDArray

from flowd.engine.signals.analyses import GasTimeline
from flowd.jit import Floats
from flowd.model import event, format_time
from flowd.station import Station, gases_in_use


def middles(time: NDArray[np.int64], interval: Floats) -> NDArray[np.int64]:
    """A row stands for the interval before it, and takes the sample that holds for most of that."""
    return time - np.round(np.nan_to_num(interval) * 1e6 / 2).astype(np.int64)


class SpotSamples:
    def __init__(self, station: Station, name: str) -> None:
        self._name = name
        self._at_bases = [gas for gas in gases_in_use(station).values() if gas.name == name]
        self._starts = np.array([sample.start for sample in self._at_bases[0].samples])

    def follow(self, time: NDArray[np.int64], interval: Floats, last_time: int) -> GasTimeline:
        """`last_time` is that of the row before these, or 0 if there was none."""
        middle = middles(time, interval)
        holding = np.searchsorted(self._starts, middle, side="right")
        gases = {
            row: {gas.base: gas.at(int(middle[row])).struct for gas in self._at_bases}
            for row in np.flatnonzero(np.diff(holding, prepend=-1)).tolist()
        }
        begun = np.searchsorted(self._starts, np.append(last_time, time), side="right")
        events = []
        for row in np.flatnonzero(np.diff(begun) > 0).tolist():
            start = format_time(int(self._starts[begun[row + 1] - 1]))
            message = f"{self._name}: the spot sample from {start} holds"
            events.append(
                (row, event(int(time[row]), "analysis_accepted", message, gas=self._name))
            )
        return GasTimeline(gases, np.zeros(len(time), np.int64), events)
