import csv
import json
import re
import sqlite3
from contextlib import closing

import pytest
from pytest import approx

from flowd.errors import InputError
from flowd.ledger import LedgerError, open_reader
from tests.support.ledger import audit, edit, fill, journal, last_readings
from tests.support.peers import flowd
from tests.support.stations import having, value


def test_every_change_is_logged_with_old_and_new_values(example):
    fill(first := example.load(), [{}])
    table = example.folder / "turbine.csv"
    table.write_text(table.read_text().replace("1993.4236", "1993.5"))
    example.set("meters.FE-101", bore_diameter="101 mm", low_flow_cutoff=None, description="<b>")
    fill(second := example.load(), [{}])
    [event] = having(journal(second), type="config_changed")
    assert (event["old_config"], event["config"]) == (first.config, second.config)
    assert last_readings(second)["FE-101"]["config"] == second.config != first.config
    assert [tuple(change.values()) for change in event["changes"]] == [
        ("meters.FE-101.bore_diameter", "100 mm", "101 mm"),
        ("meters.FE-101.low_flow_cutoff", "50 Pa", None),
        ("meters.FE-101.description", None, "<b>"),
        (
            "turbine.csv: line 3",
            "89.6811,16.9302,330986.7742,1993.4236",
            "89.6811,16.9302,330986.7742,1993.5",
        ),
    ]
    assert (
        '  meters.FE-101.bore_diameter: "100 mm" → "101 mm"' in flowd("events", second.path).stdout
    )


def test_a_meter_that_is_removed_gets_its_last_record_and_goes_on_when_it_returns(example):
    fill(example.load(), [{}] * 11)
    meter = example.document["meters"].pop("FE-101")
    fill(example.load(), [{}] * 25)
    example.document["meters"]["FE-101"] = meter
    fill(station := example.load(), [{}])
    reading = last_readings(station)["FE-101"]
    [hour] = having(journal(station), meter="FE-101", period="hour")
    assert (hour["gap_time"], hour["flow_time"]) == (3590, 10)
    assert (reading["seq"], reading["totals"]["mass"]["value"]) == (
        12,
        approx(11 * value(reading) / 3600),
    )
    assert audit(station).problems == []


def test_a_counter_at_a_new_address_does_not_seem_to_have_moved(example):
    fill(example.with_counter().load(), [{"FT-201": 0}])
    fill(station := example.set("signals.FT-201", address=100).load(), [{"FT-201": 300}])
    assert last_readings(station)["FE-201"]["flags"] == ["counter_start:FT-201"]


def test_a_ledger_is_never_shared_by_two_stations(example):
    fill(example.load(), [{}])
    with pytest.raises(InputError, match='belongs to the station "citygate"'):
        fill(example.set("station", name="other").load(), [{}])


def test_the_ledger_can_be_read_while_the_station_file_is_broken(example):
    fill(example.load(), [{}] * 31)
    example.path.write_text("[station")
    done = flowd("records", example.path, "--json")
    assert (done.returncode, len(json.loads(done.stdout)["records"])) == (0, 4)
    assert "is not valid TOML" in done.stderr


def test_a_later_format_is_left_alone(example):
    fill(station := example.load(), [{}])
    edit(station, "PRAGMA user_version = 99")
    with pytest.raises(LedgerError, match=r"has format 99.*upgrade flowd"):
        fill(station, [{}])


def test_records_are_listed_by_period_meter_and_time(example):
    station = example.set("station", max_gap="1 h").load()
    fill(station, [{"elapsed": 30 + 1800 * n} for n in range(7)])
    options = "--meter", "FE-102", "--from", "2026-01-15T07:00", "--to", "2026-01-15T07:00Z"
    [record] = json.loads(flowd("records", station.path, *options, "--json").stdout)["records"]
    assert (record["meter"], record["start"]) == ("FE-102", "2026-01-15T06:00:00.000Z")
    shown = flowd("records", station.path, *options).stdout
    assert re.search(r"2026-01-15 +42,55\d .*\n07:00\+01:00 +± 239 .*\ngood ", shown)
    assert "No day" in flowd("records", station.path, "--period", "day").stdout


def test_the_export_replays_through_a_restart_to_the_same_totals(example):
    station = example.with_counter().load()
    fill(station, [{"FT-201": 250 * t} for t in range(5)])
    fill(station, [{"FT-201": 2000, "elapsed": 8, "restart": 1}, {"FT-201": 2250, "elapsed": 9}])
    log = example.folder / "log.csv"
    log.write_text(flowd("export", station.path).stdout)
    summary = json.loads(flowd("replay", station.path, log, "--format", "summary").stdout)
    for meter, reading in last_readings(station).items():
        assert summary["meters"][meter]["totals"] == reading["totals"]

    example.set("signals.PT-101", unit="psig").write()
    exported = list(csv.DictReader(flowd("export", station.path).stdout.splitlines()))
    assert {(row["PT-101.quality"], row["PT-201.quality"]) for row in exported} == {("bad", "good")}


def test_an_edited_record_is_marked_when_it_is_listed(example):
    fill(station := example.load(), [{}] * 31)
    edit(station, "UPDATE journal SET body = replace(body, 'uncertain\"', 'good\"') WHERE id = 2")
    done = flowd("records", station.path, "--json")
    assert [r["id"] for r in having(json.loads(done.stdout)["records"], altered=True)] == [2]
    assert "do not match their hashes" in done.stderr
    assert "ALTERED" in flowd("records", station.path).stdout


def test_the_export_says_what_has_expired(example):
    fill(station := example.set("ledger", retention="50 s").load(), [{}] * 100)
    assert (
        "have been deleted" in flowd("export", station.path, "--from", "2026-01-15T05:59:40").stderr
    )
    assert flowd("export", station.path, "--from", "2026-01-15T06:01").stderr == ""


def test_a_reader_that_pauses_does_not_keep_the_log_from_being_reused(example):
    fill(station := example.load(), [{}] * 40)
    with open_reader(station.data_dir) as reader:
        paused = reader.cycles(), reader.entries()
        assert [next(each).id for each in paused] == [1, 1]
        fill(station, [{}] * 5)
        with closing(sqlite3.connect(station.data_dir / "ledger.sqlite", timeout=0)) as other:
            assert other.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall() == [(0, 0, 0)]


@pytest.mark.parametrize(
    ("change", "restarted"),
    [
        ({"base_temperature": "15 degC"}, "standard_volume"),
        ({"base_pressure": "100 kPa"}, "standard_volume"),
        ({"combustion_temperature": "15 degC"}, "energy"),
    ],
)
def test_another_base_ends_the_records_and_the_totals_that_refer_to_it(example, change, restarted):
    fill(station := example.load(), [{}] * 11)
    old = last_readings(station)["FE-101"]["totals"]
    fill(station := example.set("station", **change).load(), [{}] * 20)
    new, entries = last_readings(station)["FE-101"], journal(station)
    for (name, total), flow in zip(new["totals"].items(), new["values"].values(), strict=True):
        assert total["value"] == approx(flow["value"] / 3600 * (20 if name == restarted else 30))
    [event] = having(entries, type="totals_restarted", meter="FE-101")
    assert event["totals"] == {restarted: old[restarted]}
    for period in ("hour", "day"):
        first, second = having(entries, meter="FE-101", period=period)
        assert first["end"] == second["start"] == "2026-01-15T04:59:40.000Z"
        assert second["quality"] == "good"
        for name, amount in first["quantities"].items():
            assert {key: amount[key] for key in amount if key != "budget"} == old[name]
        assert "base_changed" in set(first["flags"]) & set(second["flags"])
    assert audit(station).problems == []


def test_the_same_base_in_another_unit_ends_nothing(example):
    fill(example.load(), [{}] * 3)
    fill(station := example.set("station", base_temperature="32 degF").load(), [{}])
    assert not having(journal(station), type="totals_restarted")


def test_a_meter_of_another_kind_says_that_its_totals_begin_again(example):
    fill(example.load(), [{}] * 3)
    example.document["meters"]["FE-101"] = example.document["meters"]["FE-201"]
    fill(station := example.load(), [{}])
    assert having(journal(station), type="totals_restarted", meter="FE-101", cause="kind")
