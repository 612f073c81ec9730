"""Compiles the kernels on two cores, so that the tests' workers do not each compile them."""

import multiprocessing
from pathlib import Path

from numba.core.caching import IndexDataCacheFile

from flowd.engine import FlowComputer
from flowd.station import load_station
from flowsim import DEMO_STATION

ROOT = Path(__file__).parents[2]
# The first two take about a minute each, and have few kinds of meter in common.
STATIONS = [
    DEMO_STATION,
    *sorted(ROOT.glob("tests/data/kinds/*/station.toml")),
    *sorted(ROOT.glob("config/*/station.toml")),
]


def save_in_turn(lock):
    """Two processes that saved one kernel for different types at once could pick one file name."""
    save = IndexDataCacheFile.save

    def locked(*arguments):
        with lock:
            save(*arguments)

    IndexDataCacheFile.save = locked


def compile_for(path):
    FlowComputer(load_station(path)).warmed_up()


if __name__ == "__main__":
    with multiprocessing.Pool(2, save_in_turn, [multiprocessing.Lock()]) as pool:
        pool.map(compile_for, STATIONS, chunksize=1)
