import math
import re
import subprocess

import numpy as np
import pytest
from pytest import approx

from flowd.api import LogOptions
from flowd.soak import PlantSource
from tests.support.peers import flowd, free_port, tool
from tests.support.stations import EXAMPLE, USUAL


@pytest.fixture
def play(example):
    def plant(rows, speed=1.0, loop=False):
        lines = (",".join(map(str, [1768464000 + t, *(USUAL | row).values()])) for t, row in rows)
        log = example.folder / "log.csv"
        log.write_text("\n".join([",".join(["time", *USUAL]), *lines]))
        return PlantSource(None, 0, log, LogOptions(), speed, loop).plant(example.load())

    return plant


def test_rows_are_served_in_their_time_and_a_gap_has_no_values(play):
    plant = play([(t, {"PT-101": t}) for t in (0, 1, 2, 3, 50)], speed=10)
    shown = [plant.read("PT-101", time) for time in (0.05, 0.15, 0.35, 2.0, 5.05)]
    assert shown == approx([0, 1, 3, math.nan, 50], nan_ok=True)
    assert not plant.ended
    plant.advance(5.2)
    assert plant.ended


def test_a_counter_keeps_its_rate_at_any_speed_and_around_the_loop(example, play):
    example.with_counter()
    plant = play([(t, {"FT-201": 9000 + 250 * t}) for t in range(8)], speed=4, loop=True)
    counts = [plant.read("FT-201", time) for time in (0.6, 1.6, 2.6, 7.6)]
    assert [count - counts[0] for count in counts] == approx([0, 250, 500, 1750])


def test_mbpoll_reads_the_log_and_the_simulator_ends_with_it(example, processes):
    port, log = free_port(), example.folder / "log.csv"
    for device in example.document["devices"].values():
        device["url"] = f"tcp://127.0.0.1:{port}"
    log.write_text((EXAMPLE / "log.csv").read_text())
    looping = processes.simulator(example.write(), "--log", log, "--speed", 100, "--loop")
    command = [tool("mbpoll"), "-1", "-0", "-p", str(port), "-r", "0", "-t", "4:float", "-B"]
    command += ["-o", "10"]  # Its longest timeout.
    shown = subprocess.run([*command, "127.0.0.1"], capture_output=True, text=True, check=True)
    logged = [np.float32(line.split(",")[1]) for line in log.read_text().splitlines()[1:]]
    assert re.search(r"\[0\]:\s+(\S+)", shown.stdout)[1] in [f"{each:g}" for each in logged]
    looping.stop()
    assert flowd("simulate", example.path, "--log", log, "--speed", 20).returncode == 0
