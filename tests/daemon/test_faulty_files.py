"""No file stops the metering, and none gives a secret away."""

import os
import resource
import signal
import socket
import subprocess
from copy import deepcopy

import pytest

from tests.support.ledger import journal, last_readings
from tests.support.peers import FLOWD, flowd, free_port, wait_until
from tests.support.stations import having


def test_a_faulty_file_falls_back_until_it_is_corrected(station, mosquitto, processes):
    good = station.set("station", data_dir="elsewhere").load()
    station.path.write_text(broken := station.path.read_text() + "x = " + "[" * 600)
    assert flowd("run", station.path, "--fall-back").returncode == 2  # There is no last good one.
    processes.run_for_a_cycle(station.load())
    station.path.write_text(broken)
    assert flowd("run", station.path).returncode == 2

    scada = mosquitto.subscribe()
    daemon = processes.flowd("run", station.path, "--fall-back")
    [alarm] = scada.wait_for("event", alarm="fall_back", state="set")
    assert "station.toml" in alarm["problems"][0]
    status = scada.wait_for("status", 2, online=True, config=good.config)[-1]
    assert {"part": "configuration", "alarm": "fall_back"} in status["alarms"]

    station.path.unlink()
    os.mkfifo(station.path)
    daemon.send_signal(signal.SIGHUP)
    scada.wait_for("event", type="config_rejected")
    station.write()
    daemon.send_signal(signal.SIGHUP)
    scada.wait_for("event", alarm="fall_back", state="clear")
    assert daemon.stop() == 0


def test_with_fall_back_a_lost_password_or_a_taken_port_stops_no_metering(station, processes):
    (password := station.folder / "password").write_text("a secret")
    station.set("mqtt", username="flowd", password_file="password").set(
        "http", port=(port := free_port())
    )
    processes.run_for_a_cycle(station.load())
    before = last_readings(loaded := station.load())["FE-101"]["seq"]
    password.unlink()
    with socket.create_server(("127.0.0.1", port)):
        processes.run_for_a_cycle(loaded, "--fall-back")
    assert last_readings(station.load())["FE-101"]["seq"] > before
    alarms = {entry.get("alarm") for entry in having(journal(station.load()), state="set")}
    assert alarms >= {"fall_back", "not_listening"}


SECRET = "hunter2-Xq"
MISPLACED = [
    ("mqtt", {"username": "a", "password_file": [SECRET]}),
    ("mqtt", {"username": "a", "password_file": SECRET}),
    ("mqtt", {"username": "a", "password_env": SECRET}),
    ("mqtt", {"username": {"a": SECRET}}),
    ("mqtt", {"password": SECRET}),
    ("mqtt", {"pasword": SECRET}),
    ("mqtt", {"port": SECRET}),
    ("mqtt", {"tls": SECRET}),
    ("mqtt", {"host": f"mqtt://a:{SECRET}@broker"}),
    ("mqtt", {"host": f"a:{SECRET}"}),
    ("http", {"token_file": [SECRET]}),
    ("http", {"token": SECRET}),
    ("devices.metering", {"url": f"tcp://a:{SECRET}@127.0.0.1:502"}),
    ("devices.metering", {"url": f"tcp://a:{SECRET}"}),
    ("devices.metering", {"url": f"tcp://127.0.0.1:502?password={SECRET}"}),
    ("devices.metering", {"url": f"rtu:///dev/ttyS0?password={SECRET}"}),
    ("devices.metering", {"password": SECRET}),
]


def test_a_misplaced_secret_reaches_no_log_message_or_ledger(station, mosquitto, processes):
    scada, daemon = mosquitto.subscribe(), processes.flowd("run", station.write())
    scada.wait_for("status")
    for count, (place, keys) in enumerate(MISPLACED, start=1):
        document = deepcopy(station.document)
        station.set(place, **keys).write()
        daemon.send_signal(signal.SIGHUP)
        refusal = scada.wait_for("event", count, type="config_rejected")[-1]
        assert SECRET not in str(refusal), keys
        station.document = document
    assert daemon.stop() == 0
    assert SECRET not in daemon.output
    assert not any(
        SECRET.encode() in path.read_bytes() for path in (station.folder / "data").iterdir()
    )


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_start_on_a_full_disk_goes_on_from_the_totals(station, mosquitto, processes, ending):
    processes.simulator(station.write())
    scada, daemon = mosquitto.subscribe(), processes.flowd("run", station.path)
    before = scada.wait_for("FE-101/reading", 5, quality="good")[-1]
    daemon.stop(ending)

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))

    with subprocess.Popen(
        [*FLOWD, "run", station.path], stderr=subprocess.DEVNULL, preexec_fn=fill_the_disk
    ) as full:
        try:
            [during] = scada.wait_for("FE-101/reading", flags=["not_durable"])
            resource.prlimit(full.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            scada.wait_for("event", alarm="not_durable", state="clear")
        finally:
            full.terminate()
    assert during["totals"]["mass"]["value"] > before["totals"]["mass"]["value"]
    assert wait_until(lambda: last_readings(station.load())["FE-101"]["seq"] >= during["seq"])
    assert flowd("verify", station.path).returncode == 0
