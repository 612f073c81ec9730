"""Past gas: a log of given rows, its ledger, and what a replay makes of it."""

import csv
import math
from datetime import datetime, timedelta

from flowd.model import encode
from flowd.replay import Replay
from tests.support.commands import command
from tests.support.stations import USUAL

START = "2026-01-15T08:00+00:00"


def wavering(row):
    """The example's signals, which never repeat."""
    wave = math.sin(row / 7) * 0.3 + math.sin(row / 131) * 0.2
    return USUAL | {
        "PDT-101": 30 * (1 + wave),
        "PT-101": 60 - 4 * wave,
        "TT-101": 10 + 3 * math.sin(row / 53),
        "FT-201": 250 * (1 + wave / 3),
    }


def write_log(path, rows, step=60, start=START):
    """A row of None is left out."""
    first = datetime.fromisoformat(start)
    with path.open("w") as file:
        log = csv.DictWriter(file, ["time", *next(filter(None, rows))])
        log.writeheader()
        times = (first + timedelta(seconds=n * step) for n in range(len(rows)))
        log.writerows(
            {"time": t.isoformat()} | row for t, row in zip(times, rows, strict=True) if row
        )
    return path


def imported(file, rows, step=60, start=START):
    """Begins the station's ledger with these rows. Returns their log."""
    log = write_log(file.folder / "log.csv", rows, step, start)
    command("replay", file.write(), log, "--ledger", "--format", "summary")
    return log


def replayed_hours(station, log, meter=None):
    records = []
    for _ in Replay(station, log, on_record=records.append):
        pass
    hours = (each for each in records if each.period == "hour" and meter in (None, each.meter))
    return list(map(encode.record, hours))


def gas(records, name="standard_volume"):
    """Of records, or of a statement's lines."""
    groups = "quantities", "fault_quantities"
    return sum(each[group][name]["value"] for each in records for group in groups)
