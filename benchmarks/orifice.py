"""What each Joule-Thomson correction costs: python -m benchmarks.joule_thomson."""

import tempfile
import timeit
from pathlib import Path

import numpy as np

from flowd.jit import records
from flowd.meters import orifice
from flowd.meters.result import INPUT, RESULT, WATCH, Bank
from tests.support.stations import StationFile

ROWS = 20_000


def microseconds(station, equation, correction):
    """For one whole result with its budget, in the kernel."""
    station.set("gases.pipeline", equation=equation).set("meters.FE-101", jt_correction=correction)
    meter = station.load().meters["FE-101"]
    meters, gases = records(1, meter.design.parameters.dtype), records(1, meter.gas.record.dtype)
    meters[0], gases[0] = meter.design.parameters, meter.gas.record
    bank = Bank(
        meters,
        records(1, WATCH),
        np.zeros(1, np.int64),
        gases,
        np.zeros((1, 0), np.int64),
        records((1, 1), RESULT),
    )
    inputs = records((ROWS, 1, 3), INPUT)
    lows, highs = (20e5, 275, 5e3), (100e5, 330, 100e3)
    inputs["value"] = np.random.default_rng(0).uniform(lows, highs, (ROWS, 1, 3))
    results, details = records((ROWS, 1), RESULT), records((ROWS, 1), orifice.KIND.details_layout)
    times = timeit.repeat(lambda: orifice.KIND.measure(bank, inputs, results, details), number=1)
    return min(times) / ROWS * 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for equation in ("detail", "sgerg88", "gerg2008"):
            station = StationFile(Path(folder))
            none, gmdh, exact = (
                microseconds(station, equation, c) for c in ("none", "gmdh", "exact")
            )
            print(
                f"{equation}: {none:.2f} µs uncorrected; gmdh adds {gmdh - none:.2f} µs, "
                f"exact adds {exact - none:.2f} µs"
            )
