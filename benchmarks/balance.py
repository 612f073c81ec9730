"""How often a balance alarms within two hours, on simulated plants that leak and that do not.

Each plant has its own errors of transmitters, meters and gas. It runs sound, and then again with a
leak of twice the U that its balance stated. It fails below 95 % with a leak, or above 6 % without.
"""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowd.engine import Engine, FlowComputer, ReadStatus, Snapshot
from flowd.model import encode
from flowsim.plant import Plant
from flowsim.scenario import Fault, Scenario
from tests.support.stations import StationFile, having, microseconds
from tests.support.sums import FOLDER

BALANCE = "FQ-605"


class Rates(NamedTuple):
    sound: float
    leaking: float
    expanded: float
    """The mean U of an hour's balance, as a share of its throughput."""


def two_hours(computer, start, seed, leak, step):
    """The records and events of one plant."""
    station = computer.station
    fault = Fault.model_validate({"kind": "leak", "meter": BALANCE, "value": leak}, context=station)
    plant, times = Plant(station, seed, Scenario([fault])), np.arange(0, 7201, step)
    inputs = Snapshot.empty(len(times), len(station.signals))
    inputs.elapsed[:], inputs.quality[:] = times, ReadStatus.GOOD
    inputs.time[:] = microseconds("2026-01-15T08:00Z") + times * 1_000_000
    for row, time in enumerate(times.tolist()):
        plant.advance(time)
        inputs.value[row] = [plant.read(tag, time) for tag in station.signals]
    return [encode.entry(entry) for row in computer.step(inputs, start).entries for entry in row]


def alarm_rates(folder, rng, plants, step=60):
    file = StationFile(folder, FOLDER).set("gases.sales", composition_uncertainty=0)
    station = file.set("station", max_gap="1 h").load()
    computer, start, found = FlowComputer(station), Engine(station).start("benchmark"), []
    for seed in rng.integers(2**32, size=plants).tolist():
        sound = two_hours(computer, start, seed, 0.0, step)
        hours = [each["balance"] for each in having(sound, meter=BALANCE, type="record")]
        expanded = float(np.mean([each["U"] / each["throughput"] for each in hours]))
        leaking = two_hours(computer, start, seed, 2 * expanded, step)
        alarmed = (bool(having(each, alarm="imbalance", state="set")) for each in (sound, leaking))
        found.append([*alarmed, expanded])
    return Rates(*np.mean(found, axis=0))


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    with tempfile.TemporaryDirectory() as temporary:
        rates = alarm_rates(Path(temporary), np.random.default_rng(2), count)
    print(f"{count} plants, whose hourly U is {100 * rates.expanded:.2f} % of the throughput")
    print(f"alarm within two hours, with a leak of twice U: {100 * rates.leaking:.1f} %")
    print(f"alarm within two hours, with no leak:           {100 * rates.sound:.1f} %")
    sys.exit(not (rates.leaking >= 0.95 and rates.sound <= 0.06))
