"""Runs Monte Carlo beside the cycle, for the meters that ask for it."""

import asyncio
import time

import numpy as np

from flowd.engine import CoverageInterval, Readings
from flowd.jit import Floats
from flowd.model import Quality
from flowd.station import Meter, Station
from flowd.threads import WorkerThread

_DRAWS = 200_000
_BUSY_SHARE = 0.1  # Of one core.


class MonteCarloWorker:
    def __init__(self) -> None:
        self._latest: Readings | None = None
        self._work = asyncio.Event()
        self._shapes: dict[tuple[str, str, int], CoverageInterval] = {}

    def offer(self, readings: Readings) -> None:
        self._latest = readings
        self._work.set()

    def intervals(self, station: Station) -> Floats:
        """The latest results under this configuration, as a snapshot's row."""
        keys = ((station.config, m.name, output) for m, output in station.sampled_flowrates)
        return np.array([self._shapes.get(key, [np.nan] * 4) for key in keys]).reshape(1, -1)

    async def run(self) -> None:
        thread = WorkerThread("Monte Carlo")
        while await self._work.wait():
            self._work.clear()
            assert self._latest
            station = self._latest.station
            self._shapes = {key: s for key, s in self._shapes.items() if key[0] == station.config}
            for name in dict.fromkeys(meter.name for meter, _ in station.sampled_flowrates):
                if self._latest.station is station:
                    started = time.monotonic()
                    found = await thread.run(_sample, self._latest, station.meters[name])
                    self._shapes |= {(station.config, name, i): s for i, s in enumerate(found)}
                    await asyncio.sleep((time.monotonic() - started) * (1 / _BUSY_SHARE - 1))


def _sample(readings: Readings, meter: Meter) -> list[CoverageInterval]:
    column = list(readings.station.meters).index(meter.name)
    reading, result = readings.reading_status[-1, column], readings.results[-1, column]
    if reading.quality == Quality.BAD or not (result.u[0] > 0 and result.value.any()):
        return []
    distributions = readings.monte_carlo(meter, _DRAWS, seed=int(reading.seq))
    return [
        CoverageInterval.found(each, result.method[i], result.value[i], result.u[i])
        for i, each in enumerate(distributions)
    ]
