"""Simulator, daemon and mosquitto, each in a process of its own."""

import json
import signal
import subprocess

import numpy as np
import pytest
import tomli_w
from pytest import approx

from tests.support.analyser import with_analyser
from tests.support.ledger import last_readings
from tests.support.peers import flowd, free_port, tool, wait_until
from tests.support.stations import seconds, verdict

METERS = ["FE-101", "FE-201", "FE-301"]


def connect(station, url):
    station.set("devices.metering", url=url).set("devices.wellhead", url=url)


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
def test_readings_come_each_second_match_the_truth_and_replay_identically(
    station, mosquitto, processes, tmp_path, transport
):
    station.set("station", cycle="1 s").set("watchdog", budget="1 min")
    if transport == "rtu":
        station.with_counter(type="uint16")
        master, slave = processes.pty_pair()
        connect(station, f"rtu://{slave}?baud=19200&parity=N")
    processes.simulator(station.write(), "--truth", tmp_path / "truth.jsonl")
    if transport == "rtu":
        connect(station, f"rtu://{master}?baud=19200&parity=N")
    scada = mosquitto.subscribe()
    daemon = processes.flowd("run", station.write())
    scada.wait_for("FE-201/reading", 10, quality="good")
    assert daemon.stop() == 0
    scada.wait_for("status", online=False, reason="stopped")
    [stopped] = scada.wait_for("event", type="stopped")
    by_meter = {meter: scada.wait_for_all(meter, stopped["cycle"]) for meter in METERS}

    truths = list(map(json.loads, (tmp_path / "truth.jsonl").read_text().splitlines()))
    for meter in METERS:
        readings = by_meter[meter][1:]  # A counter's first has no rate.
        times = np.array(list(map(seconds, readings)))
        assert np.median(np.diff(times)) == approx(1, abs=0.02)
        assert len(scada.readings(meter)) == stopped["cycle"]
        assert {r["quality"] for r in readings} == {"good"}
        for name in readings[0]["values"]:
            true = np.interp(
                times - 1, [*map(seconds, truths)], [t["meters"][meter][name] for t in truths]
            )
            errors = np.array([r["values"][name]["value"] for r in readings]) - true
            errors /= [r["values"][name]["U"] for r in readings]
            # One reading in twenty may miss its 95 % interval, but their mean must not.
            assert abs(errors.mean()) < 1, (meter, name)
            assert abs(errors).max() < 2, (meter, name)

    live = [reading for cycle in zip(*by_meter.values(), strict=True) for reading in cycle]
    (tmp_path / "inputs.csv").write_text(flowd("export", station.path).stdout)
    replayed = flowd("replay", station.path, tmp_path / "inputs.csv").stdout.splitlines()
    assert [json.loads(line) | {"epoch": live[0]["epoch"]} for line in replayed] == live
    assert all(json.loads(line)["level"] == "info" for line in daemon.output.splitlines())


def test_a_missing_broker_and_device_are_waited_for_and_nothing_is_lost(
    station, mosquitto, processes
):
    scada = mosquitto.subscribe()
    mosquitto.process.stop()
    daemon = processes.flowd("run", station.write())
    wait_until(lambda: daemon.logged("no broker") and daemon.logged("cannot read"))
    wait_until(lambda: last_readings(station.load()))
    processes.simulator(station.path)
    mosquitto.start()
    [good] = scada.wait_for("FE-101/reading", quality="good")
    first, *_ = scada.wait_for_all("FE-101", good["seq"])
    assert verdict(first) == ("bad", ["missing:PT-101", "missing:TT-101", "missing:PDT-101"])


def test_a_dead_device_makes_only_its_own_meters_bad(station, mosquitto, processes):
    wellhead = station.document["devices"]["wellhead"]["url"] = f"tcp://127.0.0.1:{free_port()}"
    metering = station.document["devices"]["metering"]["url"]
    simulators = []
    for serving, idle in (("metering", "wellhead"), ("wellhead", "metering")):
        station.set(f"devices.{serving}", url=wellhead if serving == "wellhead" else metering)
        station.set(f"devices.{idle}", url=f"tcp://127.0.0.1:{free_port()}")
        simulators.append(processes.simulator(station.write()))
    scada = mosquitto.subscribe()
    processes.flowd("run", station.set("devices.metering", url=metering).write())
    [before] = scada.wait_for("FE-301/reading", quality="good")

    simulators[1].stop(signal.SIGKILL)
    stale = [f"stale:{tag}-301" for tag in ("PT", "TT", "CT", "KT", "PDT")]
    [dead] = scada.wait_for("FE-301/reading", quality="bad", flags=stale)
    assert dead["seq"] > before["seq"]
    assert scada.wait_for_all("FE-101", dead["seq"] + 1)[-1]["quality"] == "good"
    scada.wait_for("status", devices={"metering": True, "wellhead": False})


@pytest.mark.parametrize("outage", ["restart", "freeze"])
def test_a_broker_outage_costs_no_cycle_and_no_reading(station, mosquitto, processes, outage):
    processes.simulator(station.set("station", cycle="1 s").set("mqtt", keepalive="3 s").write())
    scada = mosquitto.subscribe()
    daemon = processes.flowd("run", station.path)
    scada.wait_for("FE-101/reading", 2)
    mosquitto.process.send_signal(signal.SIGTERM if outage == "restart" else signal.SIGSTOP)
    wait_until(lambda: daemon.logged("no broker"))
    if outage == "restart":
        mosquitto.process.wait()
        mosquitto.start()
    else:
        mosquitto.process.send_signal(signal.SIGCONT)
    wait_until(lambda: len(daemon.logged("connected")) >= 2)
    scada.wait_for_all("FE-301", last_readings(station.load())["FE-301"]["seq"])
    assert daemon.stop() == 0
    scada.wait_for("status", reason="stopped")

    [stopped] = scada.wait_for("event", type="stopped")
    for meter in METERS:
        arrived = {r["seq"] for r in scada.payloads(f"{meter}/reading", f"{meter}/backlog")}
        assert arrived == set(range(1, stopped["cycle"] + 1))
    current = [reading["seq"] for reading in scada.payloads("FE-101/reading")]
    assert current == sorted(current)
    assert not daemon.logged("missed")


def test_a_late_subscriber_gets_the_last_readings_and_the_will(station, mosquitto, processes):
    early = mosquitto.subscribe()
    daemon = processes.flowd("run", station.write())
    early.wait_for("status", online=True)
    early.wait_for("FE-301/reading")
    daemon.stop(signal.SIGKILL)
    early.wait_for("status", online=False)

    late = mosquitto.subscribe()
    wait_until(lambda: len(late.messages) == 4)
    topics = ["status", *(f"{meter}/reading" for meter in METERS)]
    assert {(m.topic, m.qos, m.retain) for m in late.messages} == {
        (f"flowd/demo/{topic}", 1, True) for topic in topics
    }
    assert late.payloads("status")[0].items() >= {"online": False, "reason": "lost"}.items()


def test_mbpoll_reads_the_simulator(station, processes):
    processes.simulator(station.write())
    port = station.document["devices"]["metering"]["url"].rpartition(":")[2]
    command = [
        tool("mbpoll"),
        "-1",
        *("-o", "10"),  # Its longest timeout.
        "-0",
        "-r",
        "0",
        "-t",
        "4:float",
        "-B",
        "-p",
        port,
        "127.0.0.1",
    ]
    pressure = subprocess.check_output(command, text=True).split("[0]:")[1]
    assert float(pressure) == approx(49, abs=1.5)


def test_a_chromatograph_is_followed_over_modbus_but_not_through_a_calibration_run(
    station, mosquitto, processes, tmp_path
):
    with_analyser(station)
    faults = [("GC-CAL", 1), ("GC-TIME", 99), ("GC-C1", 91.5)]
    simulator = processes.simulator(station.write())
    scada = mosquitto.subscribe()
    processes.flowd("run", station.path)
    scada.wait_for("event", type="analysis_accepted")
    scada.wait_for("FE-101/reading", 3, quality="good")
    good = scada.payloads("status")[-1]["analyses"]["pipeline"]["figures"]
    assert 0.001 < abs(good["ethane"] / 0.04 - 1) < 0.1

    simulator.stop()
    tables = [{"kind": "value", "signal": tag, "value": number} for tag, number in faults]
    (tmp_path / "faults.toml").write_text(tomli_w.dumps({"faults": tables}))
    processes.simulator(station.path, "--scenario", tmp_path / "faults.toml")
    scada.wait_for("event", type="analysis_rejected", cause="calibration_run")
    scada.wait_for("status", len(scada.payloads("status")) + 3)
    assert scada.payloads("status")[-1]["analyses"]["pipeline"]["figures"] == good
