"""Compiles the kernels on two cores, so that the tests' workers do not each compile them."""

import multiprocessing
from pathlib import Path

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


def compile_for(path):
    FlowComputer(load_station(path)).warmed_up()


if __name__ == "__main__":
    with multiprocessing.Pool(2) as pool:
        pool.map(compile_for, STATIONS, chunksize=1)
