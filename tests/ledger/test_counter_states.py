"""Counters as flowd 0.1 stored them, in the midst of whatever they were doing."""

import base64
import json

import numpy as np
import pytest
from pytest import approx

from flowd.engine import Engine, Restart
from flowd.ledger.format import migrations
from flowd.ledger.format.states import pack_state, unpack_state
from tests.support.linear import POINT, ROTARY, LinearStation, total
from tests.support.stations import DATA, snapshot

STORED = json.loads((DATA / "counter_states_format_2.json").read_text())


@pytest.mark.parametrize("downtime", [0, 30])
@pytest.mark.parametrize("case", STORED.values(), ids=STORED)
def test_no_pulse_is_lost_or_doubled_by_the_upgrade(tmp_path, case, downtime):
    file = LinearStation(tmp_path).signal("FQ", type="uint32")
    file.meter(ROTARY, frequency=None, pulses="FQ", calibration=None, k_factor="1000 1/m3")
    engine = Engine(file.meter(ROTARY, direction=case["direction"]).load().with_only(ROTARY))
    state = unpack_state(base64.b64decode(case["state"]))
    state = unpack_state(pack_state(state)).adapted_to(engine.station)
    seconds = downtime + np.arange(1, 11)
    rows = [
        POINT | {"FQ": case["true_count"] + case["true_rate"] * t, "elapsed": state.elapsed + t}
        for t in seconds
    ]
    rows[0]["restart"] = Restart.PROCESS if downtime else Restart.NO
    *_, last = engine.step(snapshot(engine.station, rows), state)[0].payloads()
    back = total(last, of="reverse_totals") if "reverse_totals" in last else 0
    expected = case["true_net_pulses"] + case["true_rate"] * seconds[-1]
    assert (1000 * (total(last) - back), last["quality"]) == (approx(expected), "good")


def test_a_renamed_field_keeps_its_values_at_any_depth(monkeypatch):
    monkeypatch.setitem(migrations.RENAMED_FIELDS, "old", "new")
    inner = np.dtype([("flag", "?"), ("old", "f8", 2)], align=True)
    stored = np.array([((True, (1.5, 2.5)),)], [("outer", inner)])
    assert migrations.with_present_names(stored)["outer"]["new"].tolist() == [[1.5, 2.5]]
