import json
import random

import pytest

from flowd.fleet import CollectorOptions, store
from flowd.fleet.database import UnstorableError
from flowd.fleet.store import FleetStore
from tests.support.fleet import changed, message, reading


def test_repeats_are_dropped_on_either_topic_and_however_they_are_written(fleet):
    tight = json.dumps(json.loads(reading(2).payload), separators=(",", ":"))
    fleet.store(reading(1), reading(2), reading(2))
    fleet.store(reading(1, leaf="backlog"), message(reading(2).topic, tight), reading(3))
    fleet.store(reading(3, epoch="another"), reading(3, meter="FE-201"), reading(3, "south"))
    own = fleet.station()
    assert (own["readings"], own["missing_readings"], own["conflicts"]) == (5, 0, 0)
    assert fleet.query("SELECT count(*) FROM readings") == [(6,)]


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("other", [{"quality": "bad"}, {"time": "2031-01-01T00:00:00Z"}])
def test_of_two_contents_the_first_stands_and_the_second_is_reported(fleet, logs, other, together):
    second = reading(1, **other)
    for batch in [[reading(1), second]] if together else [[reading(1)], [second]]:
        fleet.store(*batch)
    fleet.store(second)
    assert fleet.query("SELECT payload FROM readings") == [(reading(1).payload.decode(),)]
    assert fleet.query("SELECT cause, content FROM set_aside") == [("conflict", second.payload)]
    assert fleet.station()["conflicts"] == 1
    assert [entry["event"] for entry in logs] == ["two contents have one identity"]


def test_a_copy_that_was_computed_again_is_no_conflict(fleet):
    fleet.store(reading(1), reading(1, flags=["recomputed"], version="0.2.0"))
    assert (fleet.station()["readings"], fleet.report()["set_aside"]) == (1, 0)


def test_skipped_readings_are_not_missing_and_a_withheld_one_is(fleet):
    fleet.store(*(reading(seq, skipped=59) for seq in (600, 660, 780, 840)))
    assert (fleet.station()["missing_readings"], fleet.gaps()) == (1, [(661, 720)])
    fleet.store(reading(720, leaf="backlog", skipped=59))
    assert fleet.station()["missing_readings"] == 0
    fleet.store(*(reading(seq, leaf="backlog") for seq in range(655, 665)))  # As `resend` does.
    assert (fleet.station()["readings"], fleet.station()["conflicts"]) == (5 + 9, 0)


@pytest.mark.parametrize("seed", range(4))
def test_in_any_order_the_gaps_are_the_numbers_that_nothing_accounts_for(fleet, seed):
    rng, published = random.Random(seed), [100]
    while published[-1] < 500:
        published.append(published[-1] + rng.choice([1, 1, 2, 7]))
    spans = [s for s in zip(published, published[1:], strict=False) if rng.random() < 0.8]  # noqa: RUF007
    arriving = [reading(seq, skipped=seq - last - 1) for last, seq in spans]
    arriving += rng.sample(arriving, 30)
    rng.shuffle(arriving)
    while arriving:
        size = rng.choice([1, 5, 40])
        fleet.store(*arriving[:size])
        del arriving[:size]
    accounted = {number for last, seq in spans for number in range(last + 1, seq + 1)}
    found = [number for first, last in fleet.gaps() for number in range(first, last + 1)]
    assert found == [n for n in range(min(accounted), max(accounted)) if n not in accounted]
    assert fleet.station()["readings"] == len(spans)


def test_numbers_go_on_across_epochs_unless_they_begin_again(fleet):
    fleet.store(reading(50), reading(51), reading(52, epoch="b"), reading(55, epoch="c"))
    fleet.store(reading(1, epoch="new ledger", time="2026-02-01T00:00:00Z"))
    assert (fleet.station()["missing_readings"], fleet.gaps()) == (2, [(53, 54)])


def test_the_view_of_flows_has_each_flowrate_in_utc(fleet):
    nothing = {"mass_flow": {"value": None, "U": None, "unit": "kg/h"}}
    fleet.store(
        reading(1, time="2026-01-15T09:00:01+01:00"), reading(2, quality="bad", values=nothing)
    )
    assert fleet.query(
        "SELECT time, quantity, value, uncertainty, unit FROM flows ORDER BY seq"
    ) == [
        ("2026-01-15T08:00:01.000Z", "mass_flow", 25903.2, 143.0, "kg/h"),
        ("2026-01-15T08:00:02.000Z", "mass_flow", None, None, "kg/h"),
    ]


def test_what_is_malformed_or_oversized_is_set_aside_and_stops_nothing(fleet):
    good, topic = reading(1), reading(1).topic
    texts = ["junk", "[]", "null", "{", "[" * 100_000, b"\xff\xfe\x00", good.payload[:-9]]
    faulty = [
        message(own, text)
        for own in (topic, "flowd/north/event", "flowd/north/status")
        for text in texts
    ]
    faulty += (changed(good, **{key: None}) for key in ("seq", "epoch", "time", "values", "schema"))
    faulty += (changed(good, seq=seq) for seq in ("7", -1, 1.5, True, 2**70))
    faulty += (
        changed(good, time=t) for t in ("now", 17, "2026-01-15T08:00", "0001-01-01T00:00:00+05:00")
    )
    faulty += (changed(good, epoch=epoch) for epoch in ("", "a\0", "\ud800", "e" * 5000))
    faulty += (changed(good, details=each) for each in (float("nan"), "\0", "x" * 70_000))
    faulty += changed(good, station="south"), changed(good, schema=2), changed(good, skipped=-1)
    faulty += [changed(good, values={"mass_flow": {"value": "12", "unit": "kg/h"}})]
    faulty += [message("flowd/north/event", b"{")._replace(size=9_000_000, payload=b"{ ")]
    fleet.store(*faulty[:9], good, *faulty[9:], reading(2), message(topic, b""))
    report = fleet.report()
    assert (report["set_aside"], report["stations"]["north"]["readings"]) == (len(faulty), 2)
    assert list(report["stations"]) == ["north"]
    reasons = "\n".join(f"{each['cause']}: {each['reason']}" for each in report["latest_set_aside"])
    for words in ("seq: Field required", "oversized: it has 9,000,000", "upgrade the collector"):
        assert words in reasons
    assert (b"\xff\xfe\x00",) in fleet.query("SELECT content FROM set_aside")


def test_a_message_that_the_database_refuses_costs_no_other(fleet, monkeypatch):
    insert = fleet.database.insert

    def refusing(table, rows):
        if table == "readings" and any(row[2] == 3 for row in rows):
            raise UnstorableError("out of range")
        insert(table, rows)

    monkeypatch.setattr(fleet.database, "insert", refusing)
    fleet.store(*map(reading, range(1, 8)))
    assert (fleet.station()["readings"], fleet.gaps()) == (6, [(3, 3)])
    assert fleet.query("SELECT content FROM set_aside") == [(reading(3).payload,)]


def test_a_flood_of_junk_is_counted_whole_and_kept_in_part(fleet, monkeypatch, logs):
    monkeypatch.setattr(store, "_MOST_SET_ASIDE", 5)
    fleet.store(*(message("flowd/north/event", f"junk {n}") for n in range(20)))
    assert (fleet.report()["set_aside"], len(fleet.report()["latest_set_aside"])) == (20, 5)


def test_names_stay_text(fleet):
    name = "o'hara\"; DROP TABLE readings; -- %s ? \\N ü"
    fleet.store(reading(1, name, name, epoch=name), reading(3, name, name, epoch=name))
    fleet.store(reading(3, name, name, epoch=name))
    assert (fleet.station(name)["readings"], fleet.station(name)["missing"][0]["meter"]) == (
        2,
        name,
    )


def test_online_follows_the_last_status_and_lapses_in_silence(fleet, monkeypatch):
    online = message("flowd/north/status", {"schema": 1, "station": "north", "online": True})
    fleet.store(online)
    assert fleet.station()["online"] is True
    fleet.store(online, changed(online, online=False, reason="lost"))
    assert fleet.station()["online"] is False
    with monkeypatch.context() as earlier:
        earlier.setattr(store, "_now", lambda: "2026-01-15T08:00:00.000Z")
        fleet.store(online)
    fleet.store(online._replace(is_retained=True))
    assert fleet.station()["online"] is False


def test_retention_counts_days_of_arrival_so_no_wrong_clock_empties_it(fleet, monkeypatch):
    days = "2026-01-15", "2026-01-16", "2026-01-17", "2099-01-01", "2026-01-18"
    for seq, day in enumerate(days, 1):
        monkeypatch.setattr(store, "_now", lambda day=day: f"{day}T23:59:59.999Z")
        fleet.store(reading(seq, time="1970-01-01T00:00:00Z"))
        FleetStore(fleet.database, CollectorOptions()).delete_old_readings()
        FleetStore(fleet.database, CollectorOptions(days_kept=2)).delete_old_readings()
    assert fleet.query("SELECT seq FROM readings ORDER BY seq") == [(3,), (4,), (5,)]
    assert fleet.station()["missing_readings"] == 0
    if fleet.url.startswith("postgresql"):
        partitions = "SELECT relid::text FROM pg_partition_tree('readings') WHERE isleaf"
        assert sorted(fleet.query(partitions))[0] == ("readings_20260117",)
        assert len(fleet.query(partitions)) == 3
