"""What was recorded among misbehaving devices replays to what was published."""

from pathlib import Path

import tomli_w

from flowd.api import replay_log
from flowd.engine import FlowComputer
from tests.support.peers import flowd, free_port, wait_until
from tests.support.stations import StationFile

FIELD = Path(__file__).with_name("station")
# They recur for as long as the test lasts, so that a slow machine meets them all too.
FAULTS = [
    {"kind": "echo", "device": "run1", "every": 3},
    {"kind": "noise", "device": "run2", "every": 5},
    {"kind": "split_reply", "device": "plc", "delay": "5 ms", "every": 4},
    {"kind": "repeated_reply", "device": "run2", "every": 7},
    {"kind": "wrong_unit", "device": "run1", "every": 41},
    {"kind": "close_after_reply", "device": "plc", "every": 9},
    {"kind": "exception", "device": "chromatograph", "code": 11, "every": 7},
    {"kind": "refuse_gaps", "device": "plc", "code": 4},
    {"kind": "late_reply", "signal": "PT-101", "delay": "0.4 s", "every": 19},
    {"kind": "cached", "signal": "FQ-201", "delay": "1 s", "every": 5},
    {"kind": "spike", "signal": "FQ-201", "value": 1e9, "every": 8},
    {"kind": "slow_refresh", "signal": "FQ-301", "delay": "1.5 s"},
    {"kind": "half_updated", "gas": "pipeline", "delay": "0.5 s"},
]
IN_TURN = [
    {"kind": "frozen", "signal": "FQ-201"},
    {"kind": "frozen", "signal": "PDT-101", "duration": "4 s"},
    {"kind": "loop_current", "signal": "PT-301", "value": 21},
    {"kind": "bad_status", "signal": "PT-201"},
]
AWAITED = {"counter_suspect:FQ-201", "frozen:PDT-101", "beyond_span:PT-301", "bad_status:PT-201"}


def has_gas(readings):
    return any(r[key]["mass"]["value"] for r in readings for key in ("totals", "fault_totals"))


def test_a_recording_and_a_ledger_replay_to_the_same_readings(tmp_path, mosquitto, processes):
    station = StationFile(tmp_path, FIELD).set("mqtt", port=mosquitto.port)
    station.set("station", cycle="100 ms").set("signals.PDT-101", frozen_after="1 s")
    ports = {device["url"]: free_port() for device in station.document["devices"].values()}
    for device in station.document["devices"].values():
        device.update(url=f"{device['url'].rpartition(':')[0]}:{ports[device['url']]}")
        device.update(timeout="0.3 s", poll_period="300 ms")
    for signal in station.document["signals"].values():
        signal["max_age"] = "5 s"
    turns = [{"at": f"{2 * n} s", "duration": "1.8 s"} | IN_TURN[n % 4] for n in range(100)]
    (tmp_path / "faults.toml").write_text(tomli_w.dumps({"faults": FAULTS + turns}))
    FlowComputer(station.load())  # The kernels are compiled before the faults begin.
    processes.simulator(station.path, "--scenario", tmp_path / "faults.toml")

    scada = mosquitto.subscribe()
    daemon = processes.flowd("run", station.path, "--record", tmp_path / "recording")
    scada.wait_for("/reading", 20, quality="good")
    wait_until(lambda: all(has_gas(scada.readings(m)) for m in station.document["meters"]))
    wait_until(lambda: {f for r in scada.payloads("/reading") for f in r["flags"]} >= AWAITED)
    assert daemon.stop() == 0
    scada.wait_for("status", online=False)

    live = {(r["seq"], r["meter"]): r | {"epoch": ""} for r in scada.payloads("reading", "backlog")}
    (tmp_path / "inputs.csv").write_text(flowd("export", station.path).stdout)
    for log in ("inputs.csv", "recording"):
        replayed = [r | {"epoch": ""} for r in replay_log(station.load(), tmp_path / log)]
        assert replayed == [live[key] for key in sorted(live)]
    assert flowd("verify", station.path).returncode == 0
