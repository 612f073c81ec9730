"""How replay's time and memory grow with a log: `make bench`."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from tests.support.peers import FLOWD
from tests.support.stations import EXAMPLE

HEADER, *ROWS = (EXAMPLE / "log.csv").read_text().splitlines()


def measure(log, rows):
    with log.open("w") as out:
        print(HEADER, file=out)
        for row in range(rows):
            print(1768464000 + row, ROWS[row % len(ROWS)].partition(",")[2], sep=",", file=out)
    command = [*FLOWD, "replay", EXAMPLE / "station.toml", log, "--format", "summary"]
    started = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.monotonic() - started, usage.ru_maxrss / 1e3


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder) / "log.csv", 10)  # Compiles.
        for rows in (10**5, 10**6):
            seconds, megabytes = measure(Path(folder) / "log.csv", rows)
            print(f"{rows:,} rows: {seconds:.1f} s, {megabytes:.0f} MB")
