"""A log as a series of values that each last a while, for the simulator to serve."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flowd.engine import ReadStatus
from flowd.logs import LogOptions, open_log
from flowd.station import Station

_BLOCK = 64  # Small, since the simulator does not answer while it reads one.


def stretches(
    station: Station, path: Path, options: LogOptions, *, loop: bool
) -> Iterator[tuple[float, dict[str, float], bool]]:
    """Seconds, the values over them, and whether the log begins there.

    A row lasts from the row before, as in a replay. A gap has no values.
    """
    served = station.metered_tags() & station.registers.keys()
    tags = {tag: index for index, tag in enumerate(station.signals) if tag in served}
    while True:
        with open_log(station, path, options) as log:
            last = math.nan
            for block in log.snapshots(_BLOCK, fast_reader=False):
                is_good = np.isin(block.quality, ReadStatus.good())
                values = np.where(is_good, block.value, np.nan).tolist()
                for elapsed, row in zip(block.elapsed.tolist(), values, strict=True):
                    seconds, anew = elapsed - last, math.isnan(last)
                    if seconds > log.max_gap:
                        yield seconds - log.usual_step, dict.fromkeys(tags, math.nan), False
                    seconds, last = seconds if seconds <= log.max_gap else log.usual_step, elapsed
                    yield seconds, {tag: row[index] for tag, index in tags.items()}, anew
        if not loop:
            return
