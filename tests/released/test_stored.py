"""What a release stored still opens, and gives what that release's commands gave.

The journal, the inputs and the running totals are stored, and must never change. Statements and
the fleet's views only add them up. Readings are computed again from the inputs, so their numbers
are compared only until the measurement has a new revision.
"""

import gzip
import json
import re
import shutil

import pytest
from pytest import approx

from flowd.api import load_station, read_events, read_records
from flowd.engine import REVISION, VERSION
from flowd.fleet import open_database
from tests.released.results import DATA, has_order
from tests.support.commands import WHO, as_json, command
from tests.support.fleet import Fleet, message, query
from tests.support.peers import free_port
from tests.support.stations import StationFile, having

STORED_REVISION = 2
LEDGER = DATA / "ledger_format_2_corrected"
PACKAGE = DATA / "package_format_1"
FLEET = DATA / "fleet_format_2"
TOTALS = "totals", "fault_totals", "reverse_totals", "reverse_fault_totals"


def expected_of(folder):
    return json.loads(gzip.decompress((folder / "expected.json.gz").read_bytes()))


def differences(found, released, rel=0, path=""):
    """Where `found` lacks or changes something. A release may add keys to any object."""
    if isinstance(released, dict) and isinstance(found, dict):
        lost = [f"{path}.{key} is gone" for key in released if key not in found]
        pairs = [(key, found[key], released[key]) for key in released if key in found]
    elif isinstance(released, list) and isinstance(found, list) and len(found) == len(released):
        lost = []
        pairs = zip(range(len(found)), found, released, strict=True)
    else:
        right = approx(released, rel=rel, abs=0) if isinstance(released, float) else released
        return [] if found == right else [f"{path} was {released!r}, and is {found!r}"]
    for key, inner, released_inner in pairs:
        lost += differences(inner, released_inner, rel, f"{path}.{key}")
    return lost


def assert_verifies(path, released):
    verdict = as_json("verify", path)
    stored = {key: released[key] for key in ("ok", "problems", "entries", "last_hash")}
    assert differences(verdict, stored) == []
    recomputed_readings = released["readings"] if REVISION == STORED_REVISION else 0
    assert verdict["readings"] == recomputed_readings
    assert verdict["largest_difference"] < 1e-9
    return verdict


@pytest.fixture(scope="module")
def expected():
    return expected_of(LEDGER)


@pytest.fixture
def ledger(tmp_path):
    """The station file of a copy of the ledger, with a device that does not answer."""
    shutil.copytree(LEDGER / "data", tmp_path / "data")
    file = StationFile(tmp_path, LEDGER).set("devices.rtu", url=f"tcp://127.0.0.1:{free_port()}")
    file.set("mqtt", port=free_port()).write()
    return file


def test_a_ledger_lists_its_records_and_events(ledger, expected):
    station = load_station(ledger.path)
    for name, period in (("hours", "hour"), ("days", "day")):
        listed = as_json("records", ledger.path, "--period", period)
        assert differences(listed, expected[name], rel=1e-12) == []
        assert read_records(station, period) == listed["records"]
    assert as_json("events", ledger.path) == expected["events"]
    assert read_events(station) == expected["events"]["events"]


@pytest.mark.parametrize(("span", "date"), [("day", "2026-01-14"), ("month", "2026-01")])
def test_a_ledger_states_its_corrected_gas(ledger, expected, span, date):
    statement = as_json("statement", ledger.path, f"--{span}", date)
    # That release gave a sum's fault gas a time of "0 h".
    released = re.sub(r'"0 h, with (\S+ \S+),', r'"\1', json.dumps(expected[f"{span}_statement"]))
    assert differences(statement, json.loads(released), rel=1e-12) == []


def test_a_ledger_verifies(ledger, expected):
    assert_verifies(ledger.path, expected["verify"])


def test_a_ledger_delivers_its_backlog_and_goes_on(ledger, expected, mosquitto, processes):
    ledger.set("mqtt", port=mosquitto.port).set("station", cycle="1 s").write()
    undo = ledger.folder / "undo.toml"
    undo.write_text(ledger.path.read_text().replace("51 mm", "50 mm"))
    an_hour = "--from", "2026-01-15T02:00", "--to", "2026-01-15T03:00"
    command("correct", ledger.path, undo, *an_hour, "--apply", *WHO)

    scada = mosquitto.subscribe()
    daemon = processes.flowd("run", ledger.path)
    last = {}
    for _, text in expected["backlog"]:
        reading = json.loads(text)
        last[reading["meter"]] = reading
    for meter, reading in last.items():
        scada.wait_for(f"{meter}/backlog", seq=reading["seq"])
        scada.wait_for(f"{meter}/reading")
    [status] = scada.wait_for("status", online=True)
    assert daemon.stop() == 0
    scada.wait_for("status", online=False)

    # Stored: the journal's bytes, and the totals with which metering goes on.
    sent = [[each.topic, each.payload.decode()] for each in scada.messages]
    assert [each for each in expected["journal"] if each not in sent] == []
    for meter, before in last.items():
        now = min(scada.readings(meter), key=lambda each: abs(each["seq"] - before["seq"] - 1))
        assert (now["epoch"], now["seq"]) == (before["epoch"], before["seq"] + 1)
        for group in TOTALS:
            for name, total in before[group].items():
                assert now[group][name]["value"] == approx(total["value"], rel=1e-12, abs=0)
                # U follows from the stored budget, whose trend revision 3 counts in full.
                assert now[group][name].get("U", 0) >= total.get("U", 0) * (1 - 1e-12)

    # Recomputed: the readings of the backlog.
    for _, text in expected["backlog"]:
        released = json.loads(text)
        found = scada.wait_for(f"{released['meter']}/backlog", seq=released["seq"])[0]
        identity = {key: released[key] for key in ("station", "epoch", "time", "config")}
        assert differences(found, identity) == []
        if REVISION == STORED_REVISION:
            found["flags"] = [flag for flag in found["flags"] if flag != "recomputed"]
            del released["version"]
            assert differences(found, released, rel=1e-9) == []

    # What this version adds to the journal has its keys in the released order.
    released_entries = [json.loads(text) for _, text in expected["journal"]]
    for kind, fields in (("record", {"period": "hour"}), ("correction", {"method": "inputs"})):
        released = having(released_entries, type=kind, meter="FE-1", **fields)[0]
        new = having(scada.payloads(f"FE-1/{kind}"), **fields)[-1]
        assert new["id"] > len(released_entries)
        assert has_order(new, released)
    assert has_order(status, expected["status"])
    assert as_json("verify", ledger.path)["problems"] == []


@pytest.mark.parametrize("name", ["ledger_format_2_killed", "ledger_format_3"])
def test_a_ledger_that_was_killed_over_opens_delivers_and_verifies(
    tmp_path, mosquitto, processes, name
):
    shutil.copytree(DATA / name / "data", tmp_path / "data")
    file, released = StationFile(tmp_path, DATA / name), expected_of(DATA / name)
    file.set("devices.rtu", url=f"tcp://127.0.0.1:{free_port()}").set("mqtt", port=mosquitto.port)
    stored = {key: released["verify"][key] for key in ("ok", "cycles", "entries", "last_hash")}
    assert differences(as_json("verify", file.write()), stored) == []
    month = "statement", file.path, "--month", "2026-11"
    billed = {
        name: {"total": own["total"]} for name, own in released["statement"]["meters"].items()
    }
    for own in billed.values():
        own["total"] = {key: gas for key, gas in own["total"].items() if key.endswith("quantities")}
    assert differences(as_json(*month)["meters"], billed, rel=1e-12) == []

    scada, daemon = mosquitto.subscribe(), processes.flowd("run", file.path)
    last = {}  # A later revision may book a counter's first pulses in another cycle.
    for then in (json.loads(text) for _, text in released["backlog"]):
        [now, *_] = scada.wait_for(f"{then['meter']}/backlog", seq=then["seq"], epoch=then["epoch"])
        last[then["meter"]] = [[t["value"] for t in r["totals"].values()] for r in (now, then)]
    assert all(now == approx(then, rel=1e-5) for now, then in last.values()), last
    scada.wait_for("event", type="started", version=VERSION)
    assert daemon.stop() == 0
    sent = [[each.topic, each.payload.decode()] for each in scada.messages]
    assert [each for each in released["journal"] if each not in sent] == []
    assert differences(as_json(*month)["meters"], billed, rel=1e-12) == []
    (tmp_path / "key.pem").write_bytes(command("key", file.path))
    keys = tmp_path / "key.pem", *(DATA / name).glob("*.pem")
    verdict = as_json("verify", file.path, *(f"--key={key}" for key in keys))
    assert verdict["is_signed"]


def test_an_audit_package_verifies():
    released = json.loads((PACKAGE / "expected.json").read_text())
    verdict = assert_verifies(PACKAGE / "day.zip", released)
    assert differences(verdict["package"], released["package"]) == []


def test_a_signed_package_of_a_closed_month_verifies():
    folder = DATA / "package_format_2"
    released = json.loads((folder / "expected.json").read_text())
    verdict = as_json("verify", folder / "month.zip", "--key", folder / "station.pem")
    stored = ("ok", "package", "entries", "last_hash", "keys", "is_signed")
    assert differences(verdict, {key: released[key] for key in stored}) == []


def test_a_fleets_database_opens_whole_and_knows_what_it_has(tmp_path, expected):
    url = str(shutil.copy(FLEET / "fleet.sqlite", tmp_path))
    released = expected_of(FLEET)
    with open_database(url, writable=True) as database:  # As a collector, which migrates it.
        fleet = Fleet(url, database)
        report = as_json("fleet", "--database", url)
        assert differences(in_order(report), in_order(released["fleet"])) == []
        fleet.store(*(message(topic, text) for topic, text in expected["journal"]))
        north = fleet.station()
    counts = ("records", "corrections", "events", "conflicts", "chain_ok")
    released_north = released["fleet"]["stations"]["north"]
    assert differences(north, {key: released_north[key] for key in counts}) == []
    for view, rows in released["views"].items():
        found = query(url, f"SELECT {', '.join(rows[0]) if rows else '*'} FROM {view}")
        released_rows = [list(row.values()) for row in rows]
        assert differences(by_words(found), by_words(released_rows), rel=1e-12) == [], view


def in_order(report):
    """The manual gives no order for gaps of the same time."""
    report["stations"]["north"]["missing"].sort(key=lambda gap: (gap["first_seq"], gap["meter"]))
    return report


def by_words(rows):
    """Views have no order of their own."""
    return sorted(map(list, rows), key=lambda row: str([c for c in row if type(c) is not float]))
