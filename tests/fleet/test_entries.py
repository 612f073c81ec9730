"""Records, corrections and events from real ledgers."""

import json
import random
import re
import shutil

import pytest
from pytest import approx

from flowd.fleet import open_database
from flowd.ledger import EntryRow, PrivateKey
from flowd.model.payloads.declarations import JOURNAL_FIELDS
from flowd.station import load_station
from tests.support.commands import WHO, as_json, command
from tests.support.fleet import Fleet, changed, journal_messages, message, reading
from tests.support.history import gas, imported, wavering
from tests.support.ledger import fill
from tests.support.peers import free_port
from tests.support.stations import DATA, StationFile


@pytest.fixture(scope="module")
def corrected(tmp_path_factory):
    """The station file of a ledger whose hours were corrected, some of them twice."""
    file = StationFile(tmp_path_factory.mktemp("station"))
    file.set("station", name="north", timezone="UTC", contract_hour=10)
    imported(file, [wavering(row) for row in range(4 * 60 + 31)])
    for bore, start in (("110 mm", "09"), ("105 mm", "11")):
        right = StationFile(tmp_path_factory.mktemp("right"), file.folder)
        span = "--from", f"2026-01-15T{start}:00Z", "--to", "2026-01-15T12:00Z"
        right.set("meters.FE-101", bore_diameter=bore)
        as_json("correct", file.path, right.write(), *span, "--apply", *WHO)
    return file


@pytest.fixture(scope="module")
def sent(corrected):
    return journal_messages(corrected.load())


def place_of(sent, **fields):
    return next(
        n for n, m in enumerate(sent) if n and fields.items() <= json.loads(m.payload).items()
    )


def inflated(record):
    quantities = json.loads(record.payload)["quantities"]
    quantities["mass"]["value"] *= 1.000001
    return changed(record, quantities=quantities)


def faults(fleet):
    return [(each["id"], each["fault"]) for each in fleet.station()["chain_faults"]]


def test_in_any_order_and_twice_the_chain_holds_and_the_bill_is_the_stations(
    fleet, corrected, sent
):
    arriving = random.Random(0).sample(sent * 2, 2 * len(sent))
    for start in range(0, len(arriving), 7):
        fleet.store(*arriving[start : start + 7])
    assert fleet.query("SELECT DISTINCT chain FROM entries") == [("ok",)]
    count = 0
    for period in ("hour", "day"):
        records = as_json("records", corrected.path, "--period", period)["records"]
        count += len(records)
        billed = fleet.query(
            f"SELECT meter, period_start, amount, corrected, quality FROM billing_{period}s "
            "WHERE quantity = 'energy' ORDER BY meter, period_start"
        )
        assert billed == [
            (
                own["meter"],
                own["start"],
                approx(gas([now], "energy")),
                now is not own,
                now["quality"],
            )
            for own in sorted(records, key=lambda each: (each["meter"], each["start"]))
            if "energy" in (now := own.get("corrected", own))["quantities"]
        ]
        assert any(row[3] for row in billed)
    own = fleet.station()
    assert (own["records"], own["chain_ok"], own["conflicts"]) == (count, True, 0)
    assert own["records"] + own["corrections"] + own["events"] == len(sent)


@pytest.mark.parametrize("name", ["ledger_format_1", "ledger_format_2"])
def test_the_chains_of_older_ledgers_hold_however_the_json_is_written(fleet, tmp_path, name):
    station = load_station(shutil.copytree(DATA / name, tmp_path / name) / "station.toml")
    fleet.store(*map(changed, sent := journal_messages(station)))
    assert fleet.query("SELECT chain, count(*) FROM entries GROUP BY 1") == [("ok", len(sent))]


def test_a_late_start_is_no_fault_and_a_missing_entry_is(fleet, sent):
    fleet.store(*sent[4:9])
    assert fleet.station()["chain_ok"] is True
    fleet.store(*sent[11:])
    assert (fleet.station()["chain_ok"], faults(fleet)) == (False, [(12, "after_missing")])
    fleet.store(sent[10], sent[9])
    assert fleet.station()["chain_ok"] is True


def test_an_altered_record_is_never_billed_as_good_and_the_true_one_replaces_it(fleet, sent):
    at = place_of(sent, period="hour", meter="FE-201", quality="good")
    fleet.store(*sent[:at], inflated(sent[at]), *sent[at + 1 :])
    altered = "SELECT DISTINCT meter FROM billing_hours WHERE quality = 'altered'"
    assert (faults(fleet), fleet.query(altered)) == ([(at + 1, "altered")], [("FE-201",)])
    records = fleet.station()["records"]
    fleet.store(sent[at])
    fleet.store(inflated(sent[at]))
    own = fleet.station()
    assert (own["chain_ok"], own["conflicts"], own["records"]) == (True, 1, records)
    assert fleet.query("SELECT content FROM set_aside") == [(inflated(sent[at]).payload,)]


def test_a_second_record_with_a_sound_hash_is_not_billed(fleet, sent):
    at = place_of(sent, period="hour", meter="FE-201", quality="good")
    body = json.loads(changed(inflated(sent[at]), hash=None, signature=None).payload)
    forged = EntryRow.signed(body, PrivateKey.new()).payload()
    fleet.store(*sent)
    before = fleet.query("SELECT count(*) FROM billing_hours"), fleet.station()["records"]
    fleet.store(message(sent[at].topic, forged))
    assert (fleet.query("SELECT count(*) FROM billing_hours"), fleet.station()["records"]) == before
    assert faults(fleet) == [(at + 1, "conflict")]


@pytest.mark.parametrize("order", [1, -1])
def test_a_record_from_a_failed_ledger_counts_once(fleet, sent, order):
    durable = sent[place_of(sent, period="hour", meter="FE-201", quality="good")]
    lacking = dict.fromkeys(JOURNAL_FIELDS)
    both = [changed(durable, durable=False, epoch="other", **lacking), durable][::order]
    qualities = []
    for each in both:
        fleet.store(each, each)
        qualities += fleet.query("SELECT quality FROM billing_hours WHERE quantity = 'mass'")
    assert qualities == [("provisional" if order == 1 else "good",), ("good",)]
    assert (fleet.station()["records"], fleet.station()["chain_ok"]) == (1, True)


def test_a_day_whose_corrected_hour_has_not_come_says_so(fleet, sent):
    at = place_of(sent, period="hour", meter="FE-101", start="2026-01-15T11:00:00.000Z")
    fleet.store(*sent[:at], *sent[at + 1 :])
    doubtful = "SELECT DISTINCT meter, period_start FROM billing_days WHERE quality = 'incomplete'"
    assert fleet.query(doubtful) == [("FE-101", "2026-01-15T10:00:00.000Z")]


def test_a_new_ledger_begins_a_chain_of_its_own(fleet, example, sent):
    fill(station := example.set("station", name="north").load(), [{}] * 35)
    fleet.store(*sent, *(again := journal_messages(station)))
    assert fleet.query("SELECT chain, count(*) FROM entries GROUP BY 1") == [
        ("ok", len(sent + again))
    ]


def test_an_event_keeps_any_text(fleet, sent):
    event = sent[place_of(sent, type="correction_applied")]
    fleet.store(odd := changed(event, message="a\0b\ud800\n'"))
    assert fleet.query("SELECT message, payload FROM events") == [
        ("a\\0b\\ud800\n'", odd.payload.decode())
    ]


def test_no_change_to_a_real_message_stops_the_collector_or_the_report(fleet, sent, logs):
    rng, first = random.Random(0), reading(1)
    odd = ["null", "[]", "{}", '""', "-1", "1e999", "9" * 5000, "true", '"\\ud800"', '"\\u0000"']
    odd += ["[" * 150 + "]" * 150, "[" * 950 + "]" * 950, '"9999-12-31T23:59:59.999Z"', '"record"']
    fleet.store(first, *sent[::2])
    for _ in range(10):
        batch = []
        for original in rng.choices([*sent, *[first] * len(sent)], k=60):
            text = original.payload.decode()
            at = rng.choice([*re.finditer(r'(?<=":) ?("[^"]*"|[-\w.]+)', text)])
            batch.append(
                message(original.topic, text[: at.start()] + rng.choice(odd) + text[at.end() :])
            )
        fleet.store(*batch)
    fleet.store(*sent, reading(2))
    assert b"north" in command("fleet", "--database", fleet.url)
    assert fleet.query("SELECT count(*) FROM flows WHERE seq = 2") == [(1,)]
    assert fleet.query("SELECT count(*) FROM entries WHERE chain = 'ok'") == [(len(sent),)]


def test_a_database_of_format_1_opens_whole_and_goes_on(tmp_path):
    url = str(shutil.copy(DATA / "fleet_format_1" / "fleet.sqlite", tmp_path))
    expected = json.loads((DATA / "fleet_format_1" / "expected.json").read_text())
    with open_database(url, writable=True) as database:
        fleet = Fleet(url, database)
        assert expected["north"].items() <= fleet.station().items()
        billed = fleet.query("SELECT meter, amount FROM billing_days WHERE quantity = 'mass'")
        assert dict(billed) == expected["mass"]
        fleet.store(reading(2), reading(3))
        assert (fleet.station()["readings"], fleet.gaps()) == (4, [])


def test_after_a_restore_both_branches_of_the_chain_hold(fleet, example, tmp_path, processes):
    example.document.pop("mqtt", None)
    path = (
        example.set("station", name="north")
        .set("devices.skid", url=f"tcp://127.0.0.1:{free_port()}")
        .write()
    )
    fill(station := example.load(), [{}] * 20)
    command("backup", path, tmp_path / "copy.sqlite")
    fill(station, [{}] * 15)
    fleet.store(*(lost := journal_messages(station)))
    command("restore", path, tmp_path / "copy.sqlite", *WHO)
    processes.run_for_a_cycle(station)
    fleet.store(*(again := journal_messages(station)))
    assert {json.loads(each.payload)["id"] for each in set(lost) - set(again)} <= set(
        range(len(again) + 1)
    )
    assert fleet.query("SELECT chain, count(*) FROM entries GROUP BY 1") == [
        ("ok", len({*lost, *again}))
    ]
