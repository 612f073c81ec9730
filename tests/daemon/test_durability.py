"""The real daemon, through kills, reloads and a failing disk."""

import json
import os
import random
import resource
import signal
import time

import pytest
from pytest import approx

from tests.support.ledger import audit, journal, last_readings
from tests.support.peers import flowd, wait_until
from tests.support.stations import having, value

KILLS = int(os.getenv("FLOWD_KILLS", "4"))


def total(reading, name="mass"):
    return reading["totals"][name]["value"]


def test_kills_and_freezes_lose_nothing_and_double_nothing(station, mosquitto, processes):
    chance = random.Random(2026)
    processes.simulator(station.with_counter().set("station", cycle="100 ms").write())
    scada = mosquitto.subscribe()
    mosquitto.save_sessions()
    processes.run_for_a_cycle(loaded := station.load())
    time.sleep(loaded.max_gap())  # So that there is a gap, however quick the starts are.
    for kill in range(KILLS):
        daemon = processes.flowd("run", station.path)
        if chance.random() < 0.9:  # Otherwise it dies while it starts.
            wait_until(lambda daemon=daemon: daemon.logged("started"))
        time.sleep(chance.uniform(0, 1.2))
        if kill % 4 == 1:
            mosquitto.process.stop(signal.SIGKILL)
            time.sleep(chance.uniform(0, 0.6))
            mosquitto.start()
        elif kill % 4 == 2:
            mosquitto.process.send_signal(signal.SIGSTOP)
        time.sleep(chance.uniform(0, 1.2))
        assert daemon.stop(signal.SIGKILL) == -signal.SIGKILL
        mosquitto.process.send_signal(signal.SIGCONT)

    stored = last_readings(loaded)["FE-101"]["seq"]
    daemon = processes.flowd("run", station.path)
    for meter in loaded.meters:
        scada.wait_for_all(meter, stored + 1)
    assert flowd("verify", station.path).returncode == 0  # While the daemon runs.
    wait_until(lambda: scada.payloads("status")[-1]["backlog"] == 0)  # The last 40 s go again.
    assert daemon.stop() == 0
    scada.wait_for("status", reason="stopped")

    for meter, last in last_readings(loaded).items():
        by_seq = {}
        for reading in scada.readings(meter):
            assert by_seq.setdefault(reading["seq"], reading) == reading
        assert sorted(by_seq) == list(range(1, last["seq"] + 1))
        assert {reading["epoch"] for reading in by_seq.values()} == {last["epoch"]}
        for name in last["totals"]:
            totals = [total(by_seq[seq], name) for seq in sorted(by_seq)]
            assert totals == sorted(totals)
        live = [m for m in scada.messages if m.topic.endswith(f"{meter}/reading") and not m.retain]
        current = [json.loads(message.payload)["seq"] for message in live]
        assert current == sorted(current)
    entries = journal(loaded)
    assert {e["id"]: e for e in scada.payloads("event", "record")} == {e["id"]: e for e in entries}
    assert having(entries, type="gap", cause="downtime")
    assert audit(loaded).problems == []


@pytest.mark.long  # A count that moves once and then stands is doubted for a minute.
def test_a_restart_recovers_the_pulses_counted_meanwhile_once(station, mosquitto, processes):
    scenario = station.folder / "still.toml"
    raw = '[[faults]]\nkind = "raw"\nsignal = "FT-201"\nvalue = {}\n'
    scada, volumes = mosquitto.subscribe(), []
    loaded, stored = station.with_counter().load(), 0

    def new_good_readings():
        return [r for r in having(scada.readings("FE-201"), quality="good") if r["seq"] > stored]

    for position in (1000, 1000, 1400, 1400):
        scenario.write_text(raw.format(position))
        plant = processes.simulator(station.path, "--scenario", scenario)
        time.sleep(loaded.max_gap() if stored else 0)  # The downtime must be a gap.
        daemon = processes.flowd("run", station.path)
        reading = wait_until(lambda: new_good_readings()[1:])[0]
        volumes.append(total(reading, "actual_volume"))
        daemon.stop(signal.SIGKILL)
        plant.stop()
        stored = last_readings(loaded)["FE-201"]["seq"]
    assert volumes[:2] == [0, 0]
    assert volumes[2] == volumes[3] == approx(400 / 2500, rel=0.01)


def test_a_data_directory_takes_one_daemon(station, processes):
    first = processes.flowd("run", station.write())
    wait_until(lambda: first.logged("started"))
    second = flowd("run", station.path)
    assert second.returncode == 2
    assert "is in use by another flowd" in second.stderr
    first.stop()
    assert flowd("run", station.path, "--duration=1ms").returncode == 0


def test_sighup_takes_a_good_file_and_refuses_a_bad_one(station, mosquitto, processes):
    processes.simulator(station.write())
    scada = mosquitto.subscribe()
    daemon = processes.flowd("run", station.path)
    [old] = scada.wait_for("FE-101/reading", quality="good")

    def reload():
        station.write()
        daemon.send_signal(signal.SIGHUP)

    station.set("meters.FE-101", bore_diameter="99 kg")
    reload()
    [refusal] = scada.wait_for("event", type="config_rejected")
    assert "meters.FE-101.bore_diameter" in refusal["problems"][0]
    *_, later = scada.wait_for_all("FE-101", refusal["cycle"] + 2)
    assert (later["config"], later["quality"]) == (old["config"], "good")

    station.set("meters.FE-101", bore_diameter="99 mm")
    reload()
    [change] = scada.wait_for("event", type="config_changed")
    assert change["changes"] == [
        {"key": "meters.FE-101.bore_diameter", "old": "90 mm", "new": "99 mm"}
    ]
    [new] = scada.wait_for("FE-101/reading", config=change["config"])
    assert (new["quality"], value(new) / value(old)) == ("good", approx(1.22, abs=0.02))

    # Another cycle, one meter less, and another name for the broker: all is started anew.
    station.set("station", cycle="100 ms").set("mqtt", host="localhost")
    del station.document["meters"]["FE-301"]
    reload()
    scada.wait_for("FE-101/reading", 5, config=station.load().config, quality="good")
    scada.wait_for_all("FE-101", new["seq"] + 5)
    assert daemon.stop() == 0
    assert {reading["epoch"] for reading in scada.readings("FE-101")} == {old["epoch"]}
    assert audit(station.load()).problems == []


def test_with_a_full_disk_publishing_goes_on_and_the_ledger_catches_up(
    station, mosquitto, processes
):
    processes.simulator(station.write())
    scada = mosquitto.subscribe()
    daemon = processes.flowd("run", station.path)
    before = scada.wait_for("FE-101/reading", 3, quality="good")[-1]

    unlimited = resource.RLIM_INFINITY
    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (20_000, unlimited))
    [alarm] = scada.wait_for("event", alarm="not_durable", state="set", durable=False)
    assert "check that its disk has room" in alarm["message"]
    flagged = scada.wait_for("FE-101/reading", 3, flags=["not_durable"], quality="good")[-1]
    scada.wait_for("status", durable=False)
    assert flagged["epoch"] != before["epoch"]
    assert total(flagged) > total(before)

    resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    scada.wait_for("event", alarm="not_durable", state="clear")
    [after] = scada.wait_for("FE-101/reading", flags=[], epoch=flagged["epoch"])
    scada.wait_for_all("FE-101", after["seq"])
    assert daemon.stop() == 0
    verdict = audit(station.load())
    assert (verdict.problems, verdict.cycles >= after["seq"]) == ([], True)


@pytest.mark.parametrize("damage", ["header", "pages"])
def test_a_damaged_ledger_is_kept_and_a_new_one_begins_when_it_is_moved(
    station, mosquitto, processes, damage
):
    processes.simulator(station.write())
    processes.run_for_a_cycle(station.load())
    ledger = station.folder / "data/ledger.sqlite"
    whole = ledger.read_bytes()
    damaged = (
        b"rubbish" * 999 if damage == "header" else whole[:4096] + b"\xff" * (len(whole) - 4096)
    )
    ledger.write_bytes(damaged)

    scada = mosquitto.subscribe()
    daemon = processes.flowd("run", station.path)
    [alarm] = scada.wait_for("event", alarm="not_durable", state="set")
    assert "is damaged" in alarm["message"]
    flagged = scada.wait_for("FE-101/reading", 15, flags=["not_durable"], quality="good")[-1]
    assert ledger.read_bytes() == damaged
    assert json.loads(flowd("verify", station.path, "--json").stdout)["ok"] is False

    for file in ledger.parent.glob("ledger.sqlite*"):
        file.rename(station.folder / file.name)
    [durable] = scada.wait_for("FE-101/reading", flags=[], epoch=flagged["epoch"])
    assert total(durable) > total(flagged)
    assert daemon.stop() == 0
    assert audit(station.load()).problems == []


def test_a_ledger_that_is_deleted_under_the_daemon_is_noticed(station, mosquitto, processes):
    scada = mosquitto.subscribe()
    daemon = processes.flowd("run", station.write())
    scada.wait_for("FE-101/reading", 3)
    (station.folder / "data").rename(station.folder / "old")
    scada.wait_for("FE-101/reading", 10)
    assert daemon.stop() == 0
    assert last_readings(station.load())["FE-101"]["seq"] >= 10
    assert having(journal(station.load()), type="ledger_replaced")
    assert audit(station.load()).problems == []
