"""What raw frames and Monte Carlo cost."""

import asyncio
import statistics
import tempfile
from pathlib import Path

from benchmarks.timing import seconds
from flowd.engine import EctProcessor, Engine
from flowsim import DEMO_STATION
from tests.support.rig import Rig
from tests.support.stations import StationFile


def cycle_time(file, window):
    """From a second's new frames to the meter's result, with a full window."""
    station = file.set("ect.ECT-301", window=f"{window} s").load()
    rig, processor, engine = Rig(station), EctProcessor(station), Engine(station)
    rig.set_flows(3, 12)
    inputs, state, times = rig.after(1), engine.start(""), []

    def cycle(batches):
        processor.fill(inputs, batches, rig.now)
        engine.step(inputs, state)

    for _ in range(window + 50):
        batches = asyncio.run(rig.poll(1, step=0.25))
        times.append(seconds(cycle, batches))
    return statistics.median(times[window:])


def monte_carlo_time(file, fusion):
    station = file.set("meters.FE-301", fusion=fusion).load()
    rig, engine = Rig(station), Engine(station)
    rig.set_flows(3, 12)
    readings, _ = engine.step(rig.after(4), engine.start(""))
    runs = (seconds(readings.monte_carlo, station.meters["FE-301"], 10**6, n) for n in range(7))
    return statistics.median(runs)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file = StationFile(Path(folder), DEMO_STATION.parent)
        del file.document["meters"]["FE-101"], file.document["meters"]["FE-201"]
        for fusion in ("select", "combine"):
            print(f"10^6 draws, {fusion}: {monte_carlo_time(file, fusion):.2f} s")
        for window in (4, 10, 30, 60):
            print(f"a cycle with a window of {window} s: {1000 * cycle_time(file, window):.1f} ms")
