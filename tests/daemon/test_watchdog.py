import signal
import sys
from pathlib import Path

import pytest
from pytest import approx

from tests.support.peers import PATIENCE, wait_until
from tests.support.stations import seconds, value


@pytest.fixture
def sabotaged(station, processes):
    def start(fault, hang_timeout="3 s"):
        station.set("watchdog", budget="1.9 s", hang_timeout=hang_timeout)
        script = Path(__file__).with_name("sabotaged.py")
        return processes.start(sys.executable, script, fault, "run", station.write())

    return start


def test_a_slow_cycle_is_counted_published_and_loses_no_gas(
    station, mosquitto, processes, sabotaged
):
    for signal_settings in station.document["signals"].values():
        signal_settings["max_age"] = "1 min"
    processes.simulator(station.set("station", max_gap="1 min").write())
    scada = mosquitto.subscribe()
    daemon = sabotaged("slow", hang_timeout="5 s")
    # Past the hang timeout, and still running.
    wait_until(lambda: any(each.get("cycles", 0) >= 20 for each in scada.payloads("status")))
    status = scada.payloads("status")[-1]
    assert status["overruns"] == 1
    assert status["missed_cycles"] >= 2
    assert status["last_overrun"]["stages_ms"]["compute"] >= 2000
    assert list(status["stages_ms"]) == ["wait", "snapshot", "compute", "encode"]
    assert len(daemon.logged("overran")) == 1

    *_, slow, after = scada.wait_for_all("FE-101", 4)
    interval = seconds(after) - seconds(slow)
    assert interval >= 2
    added = after["totals"]["mass"]["value"] - slow["totals"]["mass"]["value"]
    assert added == approx(value(after) * interval / 3600, rel=0.01)


@pytest.mark.parametrize("fault", ["hang_in_python", "hang_in_kernel"])
def test_a_hung_cycle_is_located_and_ends_the_process(mosquitto, sabotaged, fault):
    scada = mosquitto.subscribe()
    daemon = sabotaged(fault)
    assert daemon.wait(PATIENCE) == 1
    [entry] = daemon.logged("the cycle hangs")
    assert (entry["level"], entry["stage"]) == ("critical", "compute")
    assert f"in {fault}" in entry["stack"]
    scada.wait_for("status", online=False, reason="lost")


def test_a_hang_that_holds_the_gil_is_located_too(sabotaged):
    daemon = sabotaged("hang_holding_the_gil")
    assert daemon.wait(PATIENCE) == 1
    assert "in hang_holding_the_gil" in daemon.output


def test_a_hang_that_cannot_even_be_logged_still_ends_the_process(sabotaged):
    assert sabotaged("hang_on_a_blocked_log").wait(PATIENCE) == -signal.SIGALRM


def test_a_crash_is_logged_and_ends_the_process(mosquitto, sabotaged):
    scada = mosquitto.subscribe()
    daemon = sabotaged("crash")
    assert daemon.wait(PATIENCE) == 1
    assert "ZeroDivisionError" in daemon.logged("the daemon failed")[0]["exception"]
    scada.wait_for("status", online=False, reason="lost")
