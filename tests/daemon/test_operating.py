"""A technician's commands, against the daemon and the simulator as processes."""

import io
import signal

import pytest
from pytest import approx

from flowd.errors import InputError
from tests.support.commands import WHO, as_json, command
from tests.support.history import imported, wavering
from tests.support.ledger import audit, journal
from tests.support.peers import wait_until
from tests.support.stations import having


class Running:
    def __init__(self, file, processes, mosquitto):
        self.file, self._processes, self.scada = file, processes, mosquitto.subscribe()
        self.path = file.write()
        self.simulator = processes.simulator(self.path)

    def start(self):
        self.daemon = self._processes.flowd("run", self.path)
        wait_until(lambda: self.daemon.logged("started"))
        return self.next_reading()

    def next_reading(self, meter="FE-101", having=lambda reading: reading["quality"] != "bad"):
        count = len(self.scada.payloads(f"{meter}/reading")) + 2
        return wait_until(
            lambda: [*filter(having, self.scada.payloads(f"{meter}/reading")[count:])]
        )[-1]


@pytest.fixture
def running(station, processes, mosquitto):
    return Running(station, processes, mosquitto)


def test_a_freeze_and_a_preset_outlive_a_kill_and_are_replayed(running):
    path, first = running.path, running.start()
    command("freeze", path, "PDT-101", "PT-101", "TT-101", "--set", "PDT-101=100 mbar", *WHO)
    command("preset", path, "FE-201", "--set", "standard_volume=1000 e3m3", *WHO)
    running.daemon.stop(signal.SIGKILL)
    frozen, again = running.start(), running.next_reading()
    assert (frozen["quality"], "frozen_by_operator:PDT-101" in frozen["flags"]) == (
        "uncertain",
        True,
    )
    assert frozen["values"]["mass_flow"]["value"] == approx(
        again["values"]["mass_flow"]["value"], rel=1e-4
    )
    assert again["totals"]["mass"]["value"] > frozen["totals"]["mass"]["value"]
    preset = running.next_reading("FE-201")
    assert (preset["totals"]["standard_volume"]["value"], preset["epoch"] != first["epoch"]) == (
        approx(1e6, abs=500),
        True,
    )
    held = wait_until(lambda: running.scada.payloads("status")[-1].get("frozen"))["PDT-101"]
    assert (held["value"], held["unit"], held["by"]) == (approx(10), "kPa", "shift B")

    command("release", path, "PDT-101", "PT-101", *WHO)
    command("freeze", path, "TT-101", "--for", "1s", *WHO)
    running.scada.wait_for("event", alarm="freeze_expired", state="set")
    running.next_reading(having=lambda reading: reading["quality"] == "good")
    assert "alarm freeze_expired:TT-101" in as_json("status", path, exits=1)["problems"]
    assert b"TT-101: freeze_expired has cleared" in command("acknowledge", path, "TT-101", *WHO)
    assert running.daemon.stop() == 0
    verdict = audit(running.file.load())
    assert (verdict.problems, verdict.inexact_cycles) == ([], 0)


def test_status_reload_and_acknowledge(running):
    path, file = running.path, running.file
    assert as_json("status", path, exits=1)["online"] is False
    running.start()
    wait_until(lambda: not running.scada.payloads("status")[-1]["alarms"])
    status = as_json("status", path)
    own = status["meters"]["FE-101"]
    so_far = sum(own[day]["mass"]["value"] for day in ("yesterday", "today") if own[day])
    assert (status["durable"], so_far) == (True, approx(own["totals"]["mass"]["value"], rel=1e-6))

    file.set("signals.TT-101", high_alarm=-30).write()
    assert b"signals.TT-101.high_alarm: null \xe2\x86\x92 -30" in command("reload", path)
    running.scada.wait_for("status", alarms=[{"signal": "TT-101", "alarm": "high"}])
    assert b"UNWELL" in command("status", path, exits=1)
    command("acknowledge", path, *WHO)
    assert b"alarm high:TT-101 is acknowledged by shift B" in command("status", path)
    file.set("meters.FE-101", bore_diameter="2 m").write()
    with pytest.raises(InputError, match="bore_diameter: must be smaller"):
        command("reload", path)
    assert as_json("status", path)["config"] != status["config"]


def test_each_mistake_is_named_and_changes_nothing(running):
    path = running.file.with_counter(span=None, range=None).write()
    for arguments in (
        ("reload",),
        ("freeze", "PT-101"),
        ("release", "PT-101"),
        ("acknowledge",),
        ("test-transmitter", "PT-101"),
    ):
        with pytest.raises(InputError, match="flowd is not running"):
            command(arguments[0], path, *arguments[1:], *WHO)
    running.start()
    for (name, *arguments), words in [
        (("freeze", "PT-101", "PT-11"), 'no signal "PT-11".*PT-101'),
        (("freeze", "FT-201"), "is a counter"),
        (("freeze", "PT-101", "--for", "soon"), "is no length of time"),
        (("freeze", "PT-101", "--for", "30d"), "7 days at most"),
        (("freeze", "PT-101", "--set", "PT-101=5 degC"), "^--set PT-101=5 degC: .*be converted"),
        (("freeze", "PT-101", "--set", "PT-101=5000"), "takes values from"),
        (("freeze", "PT-101", "--set", "TT-101=5"), "not among the tags"),
        (("release", "PT-101"), "is not frozen"),
        (("preset", "FE-11", "--set", "mass=1 kg"), 'no meter "FE-11"'),
        (("preset", "FE-101", "--set", "mass=1 kg", "--set", "volume=1 m3"), "no such total"),
        (("preset", "FE-101", "--set", "energy=1 m3"), "give energy in one of: MJ"),
        (("preset", "FE-101", "--set", "mass=1"), "give mass in one of"),
        (("preset", "FE-101", "--set", "mass=-1 kg"), "from 0"),
        (("acknowledge", "stale:PT-11"), "no alarm"),
        (("test-transmitter", "PT-101", "--tolerance", "2 K"), "--tolerance"),
    ]:
        with pytest.raises(InputError, match=words):
            command(name, path, *arguments, *WHO)
    with pytest.raises(InputError, match="add --by"):
        command("freeze", path, "PT-101")
    assert [entry for entry in journal(running.file.load()) if "by" in entry] == []


def test_a_transmitter_is_tested_from_a_table_and_live(running, tmp_path, monkeypatch):
    path, _ = running.path, running.start()
    table, report = tmp_path / "points.csv", tmp_path / "test.html"
    table.write_text(
        "Applied [mbar],As found [kPa],As left [kPa]\n0,0,0\n100,10.6,10\n600,63.6,60\n"
    )
    test = as_json(
        "test-transmitter",
        path,
        "PDT-101",
        "--points",
        table,
        "--report",
        report,
        "--witness",
        "<i>",
        *WHO,
    )
    assert (test["as_found"]["passed"], test["as_left"]["passed"]) == (False, True)
    effect = test["effects"]["FE-101"]
    assert (effect["percent"], effect["needs_correction"]) == (
        approx(100 * (1.06**0.5 - 1), abs=0.03),
        True,
    )
    assert "&lt;i&gt;" in report.read_text()
    assert running.scada.wait_for("event", type="release")[0]["signals"] == ["PDT-101", "PT-101"]

    monkeypatch.setattr("sys.stdin", io.StringIO("\nmuch\n5 kPa\n\nn\n"))
    test = as_json("test-transmitter", path, "PDT-101", *WHO, exits=1)
    [point] = test["as_found"]["points"]
    assert (point["applied"], point["read"] > 10) == (5, True)
    assert "PDT-101" in running.scada.payloads("status")[-1]["frozen"]  # Nobody said it is back.
    assert len(having(journal(running.file.load()), type="transmitter_test")) == 2


def test_the_daemon_goes_on_from_a_log_and_publishes_its_correction(example, processes, mosquitto):
    imported(example.set("mqtt", port=mosquitto.port), [wavering(row) for row in range(100)])
    scada, path = (
        mosquitto.subscribe(),
        example.set("meters.FE-101", bore_diameter="110 mm").write(),
    )
    command(
        "correct", path, path, "--from", "2026-01-15", "--to", "2026-01-15T09:00Z", "--apply", *WHO
    )
    daemon = processes.flowd("run", path)
    assert scada.wait_for("FE-101/reading")[0]["seq"] == 101
    command(
        "correct", path, path, "--from", "2026-01-15", "--to", "2026-01-15T09:39Z", "--apply", *WHO
    )
    hours = scada.wait_for("FE-101/correction", 2)
    assert [each["end"][11:16] for each in hours] == ["09:00", "09:39"]
    assert daemon.stop() == 0
    assert audit(example.load()).problems == []
