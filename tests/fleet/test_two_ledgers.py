"""A station whose gateway was replaced, so that two ledgers speak of the same time."""

import json
import random

import pytest
from pytest import approx

from flowd.errors import InputError
from flowd.fleet import open_database
from tests.support.commands import WHO, as_json, command
from tests.support.fleet import Fleet, changed, journal_messages, query, stations_in
from tests.support.history import gas, imported, wavering
from tests.support.ledger import fill
from tests.support.stations import StationFile

HISTORY = [wavering(row) for row in range(3 * 60 + 31)]  # From 08:00. A day ends at 11:00.


def ledger(folder, rows, start="2026-01-15T08:00+00:00"):
    file = StationFile(folder).set("station", name="north", timezone="UTC", contract_hour=11)
    imported(file, rows, start=start)
    return file


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    file = ledger(tmp_path_factory.mktemp("old"), HISTORY)
    right = StationFile(tmp_path_factory.mktemp("right"), file.folder)
    right.set("meters.FE-101", bore_diameter="110 mm")
    span = "--from", "2026-01-15T09:00Z", "--to", "2026-01-15T10:00Z"
    as_json("correct", file.path, right.write(), *span, "--apply", *WHO)
    return file


@pytest.fixture(scope="module")
def imported_again(tmp_path_factory):
    return journal_messages(ledger(tmp_path_factory.mktemp("new"), HISTORY).load())


def on_the_station(file, period):
    records = as_json("records", file.path, "--period", period, "--meter", "FE-101")["records"]
    return gas([each.get("corrected", each) for each in records], "energy")


def billed(url, period):
    return query(
        url,
        f"SELECT sum(amount), quality FROM billing_{period}s "
        "WHERE (meter, quantity) = ('FE-101', 'energy') GROUP BY quality ORDER BY quality",
    )


def faults(url):
    listed = stations_in(url)["north"]["billing_faults"]
    own = (each for each in listed if each["meter"] == "FE-101")
    return sorted((each["fault"], each["period"], each["period_start"][11:16]) for each in own)


DOUBLED = [("doubled", "day", "11:00")] * 2 + [
    ("doubled", "hour", f"{h:02}:00") for h in range(8, 12)
]


@pytest.mark.parametrize("together", [False, True])
def test_a_history_that_is_imported_again_is_billed_once(fleet, old, imported_again, together):
    first = journal_messages(old.load())
    if not together:
        fleet.store(*first)
        assert faults(fleet.url) == []
    fleet.store(*first, *imported_again)
    fleet.store(*imported_again, *first)
    for period in ("hour", "day"):
        assert billed(fleet.url, period) == [(approx(on_the_station(old, period)), "disputed")]
    assert faults(fleet.url) == DOUBLED
    shown = command("fleet", "--database", fleet.url).decode()
    assert "the hour from 2026-01-15T10:00:00.000Z has records from two ledgers" in shown


def test_a_record_without_gas_does_not_displace_one_that_has_some(fleet, old, tmp_path):
    idle = ledger(tmp_path, [row | {"PDT-101": 0} for row in HISTORY])
    fleet.store(*journal_messages(idle.load()))
    fleet.store(*journal_messages(old.load()))
    assert billed(fleet.url, "hour") == [(approx(on_the_station(old, "hour")), "disputed")]


@pytest.mark.parametrize("order", [1, -1])
def test_a_day_that_a_new_gateway_finished_is_incomplete(fleet, tmp_path_factory, order):
    before = ledger(tmp_path_factory.mktemp("before"), HISTORY[:130])
    after = ledger(tmp_path_factory.mktemp("after"), HISTORY[150:], "2026-01-15T10:30+00:00")
    # The old gateway died at 10:09, without the records with which an import ends.
    issued = [m for m in journal_messages(before.load()) if b'"split"' not in m.payload]
    for messages in [issued, journal_messages(after.load())][::order]:
        fleet.store(*messages)
    assert faults(fleet.url) == [("short_day", "day", "11:00")]
    [(_, later_day), (finished, quality)] = billed(fleet.url, "day")
    first_hour = as_json("records", after.path, "--period", "hour", "--meter", "FE-101")["records"][
        :1
    ]
    assert (later_day, finished, quality) == (
        "good",
        approx(gas(first_hour, "energy")),
        "incomplete",
    )


@pytest.mark.parametrize("seed", range(3))
def test_hours_that_one_ledger_had_twice_by_a_wrong_clock_add_up(fleet, example, seed):
    """Three hours pass, the clock is set back by as much, and the whole day passes again."""
    example.set("station", name="north", max_gap="20 min")
    rows = [{"elapsed": 600 * n, "ahead": -3 * 3600 * (n > 18)} for n in range(170)]
    fill(example.load(), rows)
    sent = journal_messages(example.load())
    hours = [own for each in sent if (own := json.loads(each.payload)).get("period") == "hour"]
    unflagged = [h["start"] for h in hours if h["meter"] == "FE-101" and not h["flags"]]
    assert len(unflagged) > len(set(unflagged))
    [step] = [each for each in sent if json.loads(each.payload)["type"] == "clock_step"]
    others = random.Random(seed).sample([each for each in sent if each != step], len(sent) - 1)
    for batch in ([step], others)[:: 1 if seed else -1]:
        fleet.store(*batch)
    assert faults(fleet.url) == []
    for period in ("hour", "day"):
        in_all = sum(amount for amount, _ in billed(fleet.url, period))
        assert in_all == approx(on_the_station(example, period))


@pytest.mark.parametrize(("ahead", "hour"), [(-2, "05"), (-1_768_000_000, "06")])
def test_only_a_step_across_a_period_explains_its_second_record(
    fleet, tmp_path_factory, ahead, hour
):
    """One clock is set back a little. The other is in 1970 for over an hour, and then set right."""
    ahead_in = [0] * 3 + [ahead] * 8 + [0 if ahead < -2 else ahead] * 4
    file = StationFile(tmp_path_factory.mktemp("own")).set(
        "station", name="north", max_gap="20 min"
    )
    fill(file.load(), [{"elapsed": 600 * n, "ahead": own} for n, own in enumerate(ahead_in)])
    fleet.store(*journal_messages(file.load()))
    assert faults(fleet.url) == []
    other = ledger(tmp_path_factory.mktemp("other"), HISTORY[:2], f"2026-01-15T{hour}:30+00:00")
    fleet.store(*journal_messages(other.load()))
    assert ("doubled", "hour", f"{hour}:00") in faults(fleet.url)


def test_a_dispute_ends_with_the_false_copy_that_began_it(fleet, old):
    sent = journal_messages(old.load())
    false = changed(sent[0], id=900, cycle=9, hash=json.loads(sent[-1].payload)["hash"])
    fleet.store(false)
    fleet.store(*sent[:-1])
    assert faults(fleet.url) == [("doubled", "hour", "08:00")]
    fleet.store(sent[-1])
    assert faults(fleet.url) == []
    assert sum(amount for amount, _ in billed(fleet.url, "hour")) == approx(
        on_the_station(old, "hour")
    )


def test_a_migration_finds_what_format_1_had_billed_twice(url, old, imported_again):
    with open_database(url, writable=True) as database:
        Fleet(url, database).store(*journal_messages(old.load()))
        Fleet(url, database).store(*imported_again)
        with database.transaction():
            database.execute("DELETE FROM doubled")
            database.execute("DROP TABLE collector_options")
            database.execute("UPDATE fleet SET format = 1")
    with pytest.raises(InputError, match="`flowd collect` migrates it"):
        stations_in(url)
    with open_database(url, writable=True):
        assert faults(url) == DOUBLED
