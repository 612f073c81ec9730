"""`flowd replay` as a whole process, beside a loop over pyaga8 and fluids."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import peers
from benchmarks.timing import agreement, compare
from tests.support.peers import FLOWD
from tests.support.stations import EXAMPLE, StationFile

ROWS = 10**6
# A child starts with its parent's peak memory, so a small process stands between them.
WEIGHED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024)
"""


class Run(NamedTuple):
    seconds: float
    processor_seconds: float
    memory: float
    output: str

    def __str__(self):
        return "{:.2f} s, {:.2f} s of processor, {:.0f} MB".format(*self[:2], self.memory / 1e6)


def run(*command):
    started = time.monotonic()
    printed = subprocess.check_output([sys.executable, "-c", WEIGHED, *command], text=True)
    output, _, usage = printed.rstrip().rpartition("\n")
    return Run(time.monotonic() - started, *map(float, usage.split()), output)


def replay(station, log, *options):
    return min(run(*FLOWD, "replay", station, log, "--format=summary", *options) for _ in range(3))


def write_log(path, header, rows):
    times = np.datetime64("2026-01-15T08:00:00") + np.arange(len(rows))
    with path.open("w") as out:
        print(header, file=out)
        out.writelines(map("{}Z,{}\n".format, np.datetime_as_string(times), rows))
    return path


def one_orifice(folder):
    file = StationFile(folder)
    file.document["meters"] = {"FE-101": file.document["meters"]["FE-101"]}
    points = np.random.default_rng(0).uniform((20, 2, 5), (100, 40, 100), (ROWS, 3)).tolist()
    rows = ["{:.4f},{:.4f},{:.4f}".format(*point) for point in points]
    for count in (10, ROWS // 10, ROWS):
        log = write_log(folder / "log.csv", "time,PT-101,TT-101,PDT-101", rows[:count])
        print(f"one meter, {count:,} rows: {(ours := replay(file.write(), log))}")
    theirs = run(sys.executable, peers.__file__, file.path, log)
    ours = min(ours, replay(file.path, log))
    mass = json.loads(ours.output)["meters"]["FE-101"]["totals"]["mass"]["value"]
    agreed = agreement(mass, float(theirs.output), 2e-5)
    compare("replay, a row", ours.seconds / ROWS, theirs.seconds / ROWS, agreed)

    log = write_log(folder / "log.csv", "time,PT-101,TT-101,PDT-101", rows[: ROWS // 10])
    print(f"one meter, {ROWS // 10:,} rows, one by one: {replay(file.path, log, '--period=1s')}")


def four_meters(folder):
    header, *lines = (EXAMPLE / "log.csv").read_text().splitlines()
    rows = [line.partition(",")[2] for line in lines] * (ROWS // len(lines))
    log = write_log(folder / "log.csv", header, rows)
    print(f"four meters, {len(rows):,} rows: {replay(EXAMPLE / 'station.toml', log)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        one_orifice(Path(scratch))
        four_meters(Path(scratch))
