"""The demo station as it is, with its ECT instrument's frames over Modbus."""

import asyncio
import json
import shutil

import pytest

from flowd.api import InputError, replay_log
from flowd.daemon.raw_frame_writer import RawFrameWriter
from flowd.engine import Snapshot
from flowd.ledger import RawCycle
from tests.support.peers import flowd, wait_until
from tests.support.stations import verdict


@pytest.fixture
def raw_station(raw_station):
    """A first read must end before a fifth of a ring is overwritten, so the rings last long."""
    raw_station.set("ect.ECT-301", frame_rate="238 Hz", dp_ring_size=200)
    return raw_station.set("station", cycle="500 ms")


def without_epoch(readings):
    return [reading | {"epoch": ""} for reading in readings]


def test_frames_and_monte_carlo_run_live_and_replay_identically(
    raw_station, mosquitto, processes, tmp_path
):
    # So long a calibration window makes the scatter large, and the distributions skewed.
    raw_station.set("meters.FE-301", interval="monte_carlo", calibration_window="1 h")
    processes.simulator(raw_station.write())
    probes = json.loads(flowd("check", raw_station.path, "--probe", "--json").stdout)["probes"]
    assert [(p["tag"], p["problem"]) for p in probes[-3:]] == [
        (f"{t}-301", None) for t in ("PDT", "CT", "KT")
    ]

    scada = mosquitto.subscribe()
    daemon = processes.flowd("run", raw_station.path, "--record", tmp_path / "frames")
    scada.wait_for("FE-301/reading", 10, quality="good")
    wait_until(lambda: any("low" in r["values"]["gas_flow"] for r in scada.readings("FE-301")))
    assert daemon.stop() == 0
    scada.wait_for("status", online=False)

    live = {(r["seq"], r["meter"]): r for r in scada.payloads("/reading", "/backlog")}
    live = [live[key] for key in sorted(live)]
    assert not [flag for reading in live for flag in reading["flags"] if flag.startswith("frames")]
    (tmp_path / "inputs.csv").write_text(flowd("export", raw_station.path).stdout)
    for log in ("inputs.csv", "frames"):
        assert without_epoch(replay_log(raw_station.load(), tmp_path / log)) == without_epoch(live)
    assert flowd("verify", raw_station.path).returncode == 0

    # Only the frames can be gone over again with another window.
    shorter = raw_station.set("ect.ECT-301", window="2 s").load()
    *_, again = replay_log(shorter, tmp_path / "frames")
    assert again["values"]["gas_flow"]["u"] > 1.2 * live[-1]["values"]["gas_flow"]["u"]


def test_after_a_power_cycle_the_lost_frames_are_flagged_and_then_all_is_good(
    raw_station, mosquitto, processes
):
    raw_station.set("ect.ECT-301", window="9 s")  # Longer than a ring, or no loss would show.
    simulator = processes.simulator(raw_station.write())
    scada = mosquitto.subscribe()
    processes.flowd("run", raw_station.path)
    scada.wait_for("FE-301/reading", 4, quality="good")
    simulator.stop()
    scada.wait_for("event", signal="KT-301", alarm="stale")
    processes.simulator(raw_station.path)
    scada.wait_for("event", signal="KT-301", alarm="frames_lost", state="set")
    wait_until(lambda: verdict(scada.readings("FE-301")[-1]) == ("good", []))


async def test_a_recording_ends_before_it_fills_the_ledgers_disk(example, monkeypatch):
    station, reports = example.load(), []
    recorder = RawFrameWriter(example.folder / "frames", reports.append)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(1, 1, 10**8))
    recorder.put(station, RawCycle(Snapshot.empty(1, len(station.signals)), 0.0, []))
    recorder.finish()
    await asyncio.wait_for(recorder.run(), 20)
    assert ["under 500 MB are free" in report for report in reports] == [True]
    with pytest.raises(InputError, match="exists"):
        RawFrameWriter(example.folder / "frames", reports.append)
