import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.peers import PATIENCE, free_port, tool
from tests.support.stations import StationFile

ROOT = Path(__file__).parents[1]


def test_systemd_accepts_the_unit(tmp_path):
    unit = (ROOT / "deploy" / "systemd" / "flowd.service").read_text()
    installed = tmp_path / "flowd.service"
    installed.write_text(unit.replace("/opt/flowd/bin", str(Path(sys.executable).parent)))
    command = [tool("systemd-analyze"), "verify", "--recursive-errors=no", installed]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_systemd_hears_of_each_completed_cycle_and_of_the_stop(
    station, mosquitto, processes, monkeypatch
):
    subscriber, address = mosquitto.subscribe(), f"flowd-test-{free_port()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        systemd.settimeout(PATIENCE)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{address}")
        daemon = processes.flowd("run", station.write())
        heard = [systemd.recv(100) for _ in range(5)]
        daemon.send_signal(signal.SIGTERM)
        while (word := systemd.recv(100)) != b"STOPPING=1":
            heard.append(word)
    subscriber.wait_for("status", online=False)
    cycles = max(reading["seq"] for reading in subscriber.readings("FE-101"))
    assert heard == [b"READY=1\nWATCHDOG=1"] * cycles


@pytest.mark.parametrize("folder", sorted((ROOT / "config").iterdir()), ids=lambda path: path.name)
def test_each_example_station_runs_against_the_simulator(folder, tmp_path, mosquitto, processes):
    station, subscriber = StationFile(tmp_path, folder), mosquitto.subscribe()
    station.set("mqtt", port=mosquitto.port)
    for server in station.document.keys() & {"http", "modbus_server"}:
        station.set(server, port=free_port())
    url = f"tcp://127.0.0.1:{free_port()}"
    for device in station.document["devices"].values():
        device["url"] = url
    processes.simulator(station.write())
    daemon = processes.flowd("run", station.path)
    for meter, keys in station.document["meters"].items():
        unproved = keys.get("curve") == "nominal"
        subscriber.wait_for(f"{meter}/reading", quality="uncertain" if unproved else "good")
    assert daemon.stop() == 0
