"""When each signal was sampled, which may be far less often than a cycle takes its value."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowd.engine.signals.status import SignalStatus
from flowd.engine.snapshot import ReadStatus
from flowd.jit import Floats, Struct, StructArray, kernel

MEMORY_FIELDS: dict[str, Any] = {
    "sample_time": np.float64,  # These four are of its latest sample.
    "sample_interval": np.float64,
    "sample_value": np.float64,
    "sample_change": np.float64,
}
UNKNOWN_AT_FIRST = ("sample_time", "sample_value")


@kernel
def note_samples(
    groups: StructArray,
    memory: StructArray,
    clocks: tuple[float, float],
    age: Floats,
    quality: NDArray[np.int8],
    status: StructArray,
) -> None:
    """Fill in one row's `sample` of each signal. `clocks` has its elapsed time and its seconds."""
    for s in range(len(age)):
        is_standing = quality[s] == ReadStatus.STANDING
        taken = memory[s].sample_time if is_standing else clocks[0] - age[s]
        status[s].sample.is_mean = quality[s] == ReadStatus.MEAN
        _note(memory[s], taken, clocks, status[s])
    for group in groups:  # A derived signal is as old as its oldest transmitter.
        taken = math.inf
        for n in range(group.count):
            taken = min(taken, memory[group.columns[n]].sample_time)
            status[group.signal].sample.is_mean |= status[group.columns[n]].sample.is_mean
        _note(memory[group.signal], taken, clocks, status[group.signal])


@kernel
def _note(memory: Struct, taken: float, clocks: tuple[float, float], status: Struct) -> None:
    """The time of a gap or a failure is not between samples, since no gas is measured in it."""
    now, seconds = clocks
    sample = status.sample
    has_failed = status.condition >= SignalStatus.MISSING
    interval = taken - memory.sample_time
    if has_failed or not seconds or math.isnan(interval):
        sample.is_new = True
        memory.sample_time = now if has_failed or math.isnan(taken) else taken
        memory.sample_interval = seconds
        memory.sample_value = math.nan if has_failed else status.value
        memory.sample_change = 0.0
    elif interval > seconds / 2:  # Less may be the rounding of a log's ages.
        sample.is_new = True
        change = (status.value - memory.sample_value) / status.value
        sample.change = change if math.isfinite(change) else 0.0
        sample.second_change = sample.change - memory.sample_change
        memory.sample_time = taken
        memory.sample_interval = interval
        memory.sample_value = status.value
        memory.sample_change = sample.change
    sample.interval = memory.sample_interval
