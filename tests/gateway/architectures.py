"""Runs the arm64 package under QEMU beside the amd64 one, on a log with every kind of meter."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from flowd import __version__

ROOT = Path(__file__).parents[2]
PYTHONS = {"amd64": "/usr/bin/python3", "arm64": ROOT / "build/package/arm64/python"}
TOLERANCE = 1e-9


class Gateway:
    def __init__(self, architecture, folder):
        self._python, self._folder = PYTHONS[architecture], folder / architecture
        package = ROOT / f"dist/flowd_{__version__}_{architecture}.deb"
        subprocess.run(["dpkg-deb", "--extract", package, self._folder], check=True)
        plant = shutil.copytree(ROOT / "tests/data/every_kind", self._folder / "plant")
        self.station, self.log = plant / "station.toml", plant / "log.csv"

    def flowd(self, *arguments):
        environment = os.environ | {"PYTHONPATH": str(self._folder / "opt/flowd/lib")}
        command = [self._python, "-BPS", "-m", "flowd", *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        assert "compiling" not in done.stderr, arguments
        return done.stdout

    def readings(self):
        lines = self.flowd("replay", self.station, self.log, "--ledger").splitlines()
        return [json.loads(line) | {"epoch": "a random one"} for line in lines]


def differences(one, other, place=""):
    """The relative difference of each pair of numbers, with its place. All else must be equal."""
    if isinstance(one, dict):
        assert one.keys() == other.keys(), place
        for key in one:
            yield from differences(one[key], other[key], f"{place}.{key}")
    elif isinstance(one, float) and isinstance(other, float) and one != other:
        yield abs(one - other) / max(abs(one), abs(other)), place
    else:
        assert one == other, (place, one, other)


def main():
    with TemporaryDirectory() as folder:
        amd64, arm64 = (Gateway(each, Path(folder)) for each in PYTHONS)
        pairs = list(zip(amd64.readings(), arm64.readings(), strict=True))
        found = (each for one, other in pairs for each in differences(one, other, one["meter"]))
        largest, place = max(found, default=(0.0, "no place"))
        print(f"{len(pairs)} readings differ by {largest:.1e} at most, in {place}.", flush=True)
        for checker, other in ((amd64, arm64), (arm64, amd64)):
            print(checker.flowd("verify", other.station), flush=True)
        assert pairs
        assert largest <= TOLERANCE
    print("PASSED: the architectures agree, and each verifies the other's ledger.")


if __name__ == "__main__":
    main()
