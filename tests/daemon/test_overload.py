"""When flowd itself is late, metering goes on and publishing waits."""

import signal
import threading
import time

from flowd.publish.outbox import outbox
from tests.support.delivery import gateway, until
from tests.support.peers import PATIENCE


def test_the_first_cycle_waits_for_a_first_round_that_is_slow(station, mosquitto, processes):
    """Each of the two devices takes a third of a cycle, so the second answers after it is due."""
    late = '[[faults]]\nkind = "late_reply"\nsignal = "{}"\ndelay = "650 ms"\n'
    (scenario := station.folder / "slow.toml").write_text(
        late.format("PT-101") + late.format("PT-301")
    )
    processes.simulator(station.set("station", cycle="2 s").write(), "--scenario", scenario)
    scada = mosquitto.subscribe()
    processes.flowd("run", station.path)
    [first] = scada.wait_for_all("FE-301", 1)
    assert (first["seq"], first["quality"]) == (1, "good")


def test_after_a_stall_the_signals_are_read_before_they_are_judged(station, mosquitto, processes):
    station.set("station", cycle="2 s")
    processes.simulator(station.write())
    scada, daemon = mosquitto.subscribe(), processes.flowd("run", station.path)
    [good] = scada.wait_for("FE-101/reading", quality="good")
    daemon.send_signal(signal.SIGSTOP)
    time.sleep(6)  # A signal is stale after 3 s.
    daemon.send_signal(signal.SIGCONT)
    readings = scada.wait_for_all("FE-101", good["seq"] + 2)
    assert daemon.logged("cycles were missed")
    assert {each["quality"] for each in readings[1:]} == {"good"}


async def test_current_readings_and_records_do_not_wait_for_the_backlog(
    example, mosquitto, monkeypatch
):
    may_go_on, read = threading.Event(), outbox.stored_selection
    monkeypatch.setattr(
        outbox, "stored_selection", lambda *a: may_go_on.wait(PATIENCE) and read(*a)
    )
    scada = mosquitto.subscribe()
    async with gateway(example.set("mqtt", port=mosquitto.port).load()) as running:
        await running.cycles(*[{}] * 10)
        running.connect()
        await until(lambda: scada.payloads("FE-101/reading"))
        await running.cycles({"elapsed": 3601})
        await until(lambda: scada.payloads("/record") and scada.payloads("FE-101/reading")[1:])
        assert scada.payloads("/backlog") == []
        may_go_on.set()
        await until(lambda: {each["seq"] for each in scada.readings("FE-101")} == set(range(1, 12)))
