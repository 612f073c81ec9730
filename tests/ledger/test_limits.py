"""What the limits delete, what they leave, and the alarms before."""

import random
from itertools import groupby

import pytest
from pytest import approx

from flowd.daemon.metering import Metering
from flowd.engine import Restart
from flowd.ledger import open_reader
from flowd.station import Station
from tests.support.commands import as_json, command
from tests.support.history import imported
from tests.support.ledger import audit, fill, journal
from tests.support.stations import USUAL, having

DAY = 86400


def head_of(station):
    with open_reader(station.data_dir) as reader:
        return reader.head()


def every(seconds, count, after=0):
    return [{"elapsed": after + seconds * n} for n in range(1, count + 1)]


def noisy(count):
    chance = random.Random(1)
    return [{tag: v * chance.gauss(1, 1e-3) for tag, v in USUAL.items()} for _ in range(count)]


def test_retention_keeps_what_it_promises_and_says_when_it_begins_to_delete(example):
    station = example.set("ledger", retention="50 s").load()
    head = fill(station, [{}] * 200)
    assert 50 <= head.cycle - head.first_cycle + 1 <= 55
    [event] = having(journal(station), type="limit_reached")
    assert (event["limit"], event["cycles_lost"]) == ("retention", 0)
    assert len(having(journal(station), type="record")) == 8
    assert audit(station).problems == []


def test_the_size_limit_bounds_the_file_and_counts_what_the_broker_never_got(example):
    station = example.set("ledger", max_size="100 kB").load()
    head = fill(station, [{}] * 1200, pending=((101, 1200),))
    assert (station.data_dir / "ledger.sqlite").stat().st_size - head.journal_bytes < 110_000
    lost = sum(event["cycles_lost"] for event in having(journal(station), limit="max_size"))
    assert lost == head.first_cycle - 101 > 0
    assert audit(station).problems == []


def test_the_journal_has_a_limit_and_its_chain_survives_it(example):
    station = example.set("ledger", journal_max_size="100 kB").set("station", max_gap="1 h").load()
    head = fill(station, [{"elapsed": 3600 * hour} for hour in range(50)])
    assert head.first_entry > 100
    assert head.journal_bytes <= 100_000
    assert having(journal(station), limit="journal_max_size")
    assert audit(station).problems == []


@pytest.mark.parametrize(("cycle", "later"), [(0.1, 1), (5, 0.5)])
def test_retention_goes_by_time_when_the_cycle_changes(example, cycle, later):
    example.set("ledger", retention="40 s").set("station", cycle=f"{cycle} s")
    fill(example.load(), every(cycle, round(20 / cycle)))
    station = example.set("station", cycle=f"{later} s").load()
    assert fill(station, every(later, round(19 / later), after=20)).first_cycle == 1
    head = fill(station, every(later, round(15 / later), after=39))
    assert 40 <= 54 - cycle * (head.first_cycle - 1) <= 45


@pytest.mark.parametrize(
    "leap",
    [{"ahead": 4000 * DAY}, {"elapsed": 3000}, {"elapsed": 99, "restart": Restart.PROCESS}],
)
def test_neither_a_wrong_clock_nor_a_gap_counts_towards_retention(example, leap):
    station = example.set("ledger", retention="50 s").load()
    then = leap.get("elapsed", 20)
    later = [leap | {"elapsed": then + n, "restart": 0} for n in range(1, 20)]
    assert fill(station, [{}] * 20 + [leap] + later).first_cycle == 1


def test_a_logs_rows_cover_their_own_time_and_its_holes_none(example):
    rows = [USUAL] * 20 + [None] * 60 + [USUAL] * 20
    imported(example.set("ledger", retention="30 h"), rows, step=3600)
    assert head_of(example.load()).first_cycle == 10  # The row after the hole covers nothing.


def test_removing_meters_deletes_no_record(example, monkeypatch):
    usual = Station.journal_limit_for
    monkeypatch.setattr(Station, "journal_limit_for", lambda *given: usual(*given) // 8000)
    head = fill(example.set("station", max_gap="1 h").load(), every(3600, 8))
    assert head.journal_bytes > 50_000  # That is one meter's share.
    example.document["meters"] = {"FE-101": example.document["meters"]["FE-101"]}
    assert fill(example.load(), every(1, 5, after=8 * 3600)).first_entry == 1


def test_an_alarm_comes_before_recent_inputs_go_and_clears_with_a_higher_limit(example):
    station = example.set("ledger", max_size="100 kB").load()
    fill(station, noisy(600))
    [alarm] = having(journal(station), part="ledger", alarm="inputs_at_risk", state="set")
    assert alarm["cycle"] < 0.9 * having(journal(station), limit="max_size")[0]["cycle"]
    metering = Metering(station)
    metering.writer.close()
    assert metering.limit_alarms == [("part", "ledger", "inputs_at_risk")]
    fill(station := example.set("ledger", max_size="1 MB").load(), [{}])
    assert having(journal(station), alarm="inputs_at_risk", state="clear")


@pytest.mark.parametrize("pending", [(), ((1, 1000),)])
def test_old_inputs_go_without_an_alarm_unless_they_are_undelivered(example, pending):
    example.document["meters"] = {"FE-101": example.document["meters"]["FE-101"]}
    station = example.set("ledger", max_size="100 kB").load()
    assert fill(station, every(40 * DAY, 40), pending).first_cycle > 1
    alarms = having(journal(station), alarm="inputs_at_risk")
    assert ["broker" in each["message"] for each in alarms] == [True] * len(pending)


def test_the_journal_loses_whole_cycles_after_an_alarm_and_says_which(example):
    station = example.set("ledger", journal_max_size="300 kB").set("station", max_gap="1 h").load()
    hours, seen = every(3600, 36), {}
    for start in range(0, 36, 6):
        fill(station, hours[start : start + 6])
        seen |= {each["id"]: each for each in journal(station)}
    cuts = having(seen.values(), limit="journal_max_size")
    [alarm] = having(seen.values(), alarm="records_at_risk")
    assert alarm["cycle"] < cuts[0]["cycle"]
    ends = {c: max(e["id"] for e in own) for c, own in groupby(seen.values(), lambda e: e["cycle"])}
    assert all(ends[cut["last_cycle"]] == cut["last_entry"] for cut in cuts)
    assert cuts[-1]["last_entry"] + 1 == head_of(station).first_entry
    assert any("entries of the journal are gone" in each for each in audit(station).unchecked)


def test_check_says_how_many_days_fit(example):
    imported(example, noisy(3000), step=1)
    daily = head_of(example.load()).cycle_bytes * DAY / 3000
    found = as_json("check", example.set("ledger", max_size="100 MB").write())
    days = found["ledger"]["days_that_fit"]
    assert days == approx(100e6 / daily, rel=0.4)
    printed = command("check", example.path).decode()
    assert f"{days:g} days fit" in printed
    assert 'To keep 45 days, write max_size = "1 GB"' in printed
