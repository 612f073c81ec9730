"""What one result of each kind of meter costs, beside an orifice's, in processor time.

It fails if a single-phase kind costs more than twice as much.
"""

import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from flowd.engine import Engine
from flowd.engine.batches import batch_of
from flowd.jit import struct_array
from flowd.meters import KINDS, MAX_MEMORY, Severity
from flowd.station import load_station
from tests.support.stations import DATA, USUAL, StationFile, snapshot

ROWS, ROUNDS, MOST = 2000, 40, 2.0
NOT_SINGLE_PHASE = {"two_phase", "wet_gas"}


def stations(folder):
    """Each with its operating point. The example has the orifice."""
    yield StationFile(folder).load(), USUAL
    for path in sorted(DATA.glob("kinds/*/station.toml")):
        yield load_station(path), json.loads(path.with_name("point.json").read_text())


def work_for(station, name, point):
    """A function that measures the meter at points near this one. A bank's members are done."""
    station = station.with_only(name, as_stated=True)
    engine, meter, rng = Engine(station), station.meters[name], np.random.default_rng(0)
    rows = snapshot(station, [dict.fromkeys(station.signals, 0.0) | point] * ROWS)
    rows.value[:] *= rng.uniform(0.999, 1.001, rows.value.shape)
    readings, _ = engine.step(rows, engine.start("benchmark"))
    gases = struct_array(len(station.gases), meter.gas.struct.dtype)
    for place, gas in enumerate(station.gases.values()):
        gases[place] = gas.struct
    places = np.array([[list(station.meters).index(each.name) for each in meter.members]], int)
    members = np.asarray(readings.results).take(places, axis=1).view(np.recarray)
    batch, memory = batch_of(station, [meter]), np.zeros((1, MAX_MEMORY))

    def work():
        return batch.measure(gases, memory, readings.inputs, members)[0]

    assert not (work()["flags"] & meter.kind.flags_from(Severity.BAD)).any(), name
    return work


def microseconds(works):
    """The best of several runs. They take turns, so that a busy spell slows them alike."""
    best = dict.fromkeys(works, math.inf)
    for _ in range(ROUNDS):
        for kind, work in works.items():
            started = time.thread_time()
            work()
            best[kind] = min(best[kind], (time.thread_time() - started) / ROWS * 1e6)
    return best


def main(folder):
    works = {}
    for station, point in stations(folder):
        for name, meter in station.meters.items():
            if meter.kind.kernel and meter.kind.name not in works:
                works[meter.kind.name] = work_for(station, name, point)
    times, too_slow = microseconds(works), []
    for kind in (name for name, each in KINDS.items() if each.kernel):
        if kind not in times:
            print(f"{kind:<12} has no meter in tests/data/kinds")
            continue
        ratio = times[kind] / times["orifice"]
        print(f"{kind:<12} {times[kind]:6.2f} µs, {ratio:4.2f} times an orifice")
        too_slow += [kind] if ratio > MOST and kind not in NOT_SINGLE_PHASE else []
    return f"too slow: {', '.join(too_slow)}" if too_slow else 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
