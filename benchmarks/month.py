"""A month of one orifice at 1 s: corrected while the daemon runs, stated, packed and checked.

It fails if the correction takes over 60 s or 500 MB, a cycle is missed, or `validate` or a
statement takes 3 s.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.replay import run
from benchmarks.stations import demo
from tests.support.commands import WHO
from tests.support.peers import FLOWD, Mosquitto, Processes

MONTH = "--month", "2026-01"


def one_orifice(folder):
    file = demo(folder).without_raw_frames().set("station", timezone="UTC", contract_hour=0)
    file.document["meters"] = {"FE-101": file.document["meters"]["FE-101"]}
    file.document["signals"] = {t: s for t, s in file.document["signals"].items() if "101" in t}
    return file


def write_log(path, start, days):
    seconds, rng = np.arange(days * 86_400 + 1), np.random.default_rng(0)
    wave = np.sin(seconds / 5000) + 0.01 * rng.standard_normal(len(seconds))
    columns = {
        "time": np.datetime_as_string(np.datetime64(start, "s") + seconds, timezone="UTC"),
        "PT-101": (60 - 2 * wave).round(3),
        "TT-101": (10 + wave).round(2),
        "PDT-101": (30 + 9 * wave).round(3),
    }
    pyarrow.csv.write_csv(pa.table(columns), path)


def timed(label, *arguments):
    done = run(*FLOWD, *arguments)
    print(f"{label:<24} {done}", flush=True)
    return done.seconds, done.memory / 1e6


def main(folder, days):
    file = one_orifice(folder)
    write_log(folder / "log.csv", "2026-01-01", days)
    with Processes(folder) as processes:
        (broker := Mosquitto(processes)).start()
        path = file.set("mqtt", port=broker.port).write()
        timed("replay --ledger", "replay", path, folder / "log.csv", "--ledger", "--format=summary")
        processes.simulator(path)
        statuses, daemon = broker.subscribe("flowd/+/status"), processes.flowd("run", path)
        statuses.wait_for("status", cycles=5)
        file.set("meters.FE-101", bore_diameter="95 mm").write()
        span = "--from", "2026-01-01", "--to", "2026-02-01"
        seconds, megabytes = timed("correct --apply", "correct", path, path, *span, "--apply", *WHO)
        validating, _ = timed("validate", "validate", path, *MONTH)
        stating, _ = timed("statement", "statement", path, *MONTH)
        timed("statement --report", "statement", path, *MONTH, "--report", folder / "page.html")
        assert daemon.stop() == 0
        last = [status for status in statuses.payloads("status") if status["online"]][-1]
    print(f"meanwhile {last['cycles']} cycles, of which {last['missed_cycles']} were missed")
    timed("audit", "audit", path, *MONTH, "--output", package := folder / "month.zip")
    timed(f"verify of its {package.stat().st_size / 1e6:.0f} MB", "verify", package)
    return (
        seconds > 60 or megabytes > 500 or last["missed_cycles"] > 0 or max(stating, validating) > 3
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as scratch:  # On a real disk.
        sys.exit(main(Path(scratch).absolute(), int(sys.argv[1]) if sys.argv[1:] else 31))
