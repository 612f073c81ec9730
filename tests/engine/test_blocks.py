"""A block of rows gives what the same rows give one by one, as the daemon takes them."""

import numpy as np
import pytest

from flowd.engine import FlowComputer, Snapshot
from flowd.ledger import results_digests
from tests.support.stations import DATA, StationFile, microseconds


def troubled(rows, rng):
    """Stretches of failures and high pressure, with outages and steps of the clock."""
    snapshot = Snapshot.empty(rows, 4)
    steps = rng.choice([60.0, 60.0, 61.5, 900.0], rows, p=[0.6, 0.3, 0.09, 0.01])
    leaps = rng.choice([0, 4000, -4000], rows, p=[0.99, 0.006, 0.004])
    snapshot.elapsed[:] = steps.cumsum()
    snapshot.time[:] = microseconds("2026-01-15T22:00Z") + (steps + leaps).cumsum() * 1e6
    flow = np.cos(np.arange(rows) / 40)
    snapshot.value[:] = np.column_stack(
        [
            31.3 + rng.normal(0, 0.1, rows).cumsum() % 1,
            12 + flow,
            25 * flow,
            1e6 + (900 * flow).cumsum().round(),
        ]
    )
    fails = rng.random((rows // 10, 4)).repeat(10, axis=0) < 0.1
    snapshot.quality[~fails] = 0
    return snapshot


@pytest.mark.parametrize("seed", range(3))
def test_readings_entries_and_state_are_the_same_bit_for_bit(tmp_path, seed):
    file = StationFile(tmp_path, DATA / "ledger_format_2_corrected")
    file.set("station", cycle="1 min", alarm_clear_time="4 min")
    file.set("meters.LOSS", kind="sum", add=["FE-1"], subtract=["FE-2"], balance=True)
    computer, rows = FlowComputer(file.load()), troubled(400, np.random.default_rng(seed))
    block = computer.step(rows, state := computer.engine.start(""))
    digests, entries = [], []
    for row in rows.in_blocks(1):
        readings, [own], state = computer.step(row, state)
        digests += results_digests(readings)
        entries.append(own)
    assert {"high", "no_reading"} <= {
        each.fields.get("alarm") for own in entries for each in own if hasattr(each, "fields")
    }
    assert (results_digests(block.readings), repr(block.entries)) == (digests, repr(entries))
    assert (block.state.alarms, block.state.periods) == (state.alarms, state.periods)
    for name in ("meters", "terms"):
        assert repr(getattr(block.state, name).tolist()) == repr(getattr(state, name).tolist())
