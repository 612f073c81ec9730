"""A station whose gateway was replaced, so that two ledgers speak of the same time."""

import json
import random
from itertools import takewhile

import pytest
from pytest import approx

from flowd.errors import InputError
from tests.support.commands import WHO, as_json, command
from tests.support.fleet import journal_messages, query, stations_in
from tests.support.history import gas, imported, wavering
from tests.support.ledger import fill
from tests.support.scales import HOURLY, kilograms, scales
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
    return ledger(tmp_path_factory.mktemp("new"), HISTORY)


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


def name_of(messages):
    return json.loads(messages[0].payload)["hash"][:12]


DOUBLED = [("doubled", "day", "11:00")] * 2 + [
    ("doubled", "hour", f"{h:02}:00") for h in range(8, 12)
]


@pytest.mark.parametrize("together", [False, True])
def test_a_history_that_is_imported_again_is_billed_once(fleet, old, imported_again, together):
    first, again = (journal_messages(each.load()) for each in (old, imported_again))
    for each in (old, imported_again):
        fleet.accept_key_of(each)
    if not together:
        fleet.store(*first)
        assert faults(fleet.url) == []
    fleet.store(*first, *again)
    fleet.store(*again, *first)
    for period in ("hour", "day"):
        assert billed(fleet.url, period) == [(approx(on_the_station(old, period)), "disputed")]
    assert faults(fleet.url) == DOUBLED
    shown = command("fleet", "--database", fleet.url, exits=1).decode()
    assert "both have records of 2026-01-14 to 2026-01-15" in shown
    assert "`flowd settle north --keep LEDGER`" in fleet.why_not()

    fleet.decide("settle", "north", "--keep", name_of(again))
    fleet.bills_as(imported_again)
    assert (faults(fleet.url), fleet.station()["faults"]) == ([], [])
    with pytest.raises(InputError, match="no such dispute"):
        fleet.decide("settle", "north", "--keep", name_of(first))
    fleet.decide("settle", "north", "--keep", name_of(first), "--month", "2026-01")
    fleet.bills_as(old)
    for period in ("hour", "day"):
        in_all = sum(amount for amount, _ in billed(fleet.url, period))
        assert in_all == approx(on_the_station(old, period))
    assert fleet.query("SELECT decided_by, reason FROM decisions") == [WHO[1::2]] * 4


def test_a_record_without_gas_does_not_displace_one_that_has_some(fleet, old, tmp_path):
    idle = ledger(tmp_path, [row | {"PDT-101": 0} for row in HISTORY])
    fleet.store(*journal_messages(idle.load()))
    fleet.store(*journal_messages(old.load()))
    fleet.accept_key_of(old)
    assert billed(fleet.url, "hour") == [(approx(on_the_station(old, "hour")), "disputed")]


@pytest.mark.parametrize("order", [1, -1])
def test_a_day_that_a_new_gateway_finished_has_the_gas_of_both(fleet, tmp_path_factory, order):
    before = ledger(tmp_path_factory.mktemp("before"), HISTORY[:130])
    after = ledger(tmp_path_factory.mktemp("after"), HISTORY[150:], "2026-01-15T10:30+00:00")
    # The old gateway died at 10:09, without the records with which an import ends.
    issued = list(takewhile(lambda m: b'"split"' not in m.payload, journal_messages(before.load())))
    for messages in [issued, journal_messages(after.load())][::order]:
        fleet.store(*messages)
    assert "It has a new key" in fleet.why_not()
    fleet.accept_key_of([after, before][order < 0])
    hours = as_json("records", before.path, "--period", "hour", "--meter", "FE-101")["records"]
    of_both = approx(gas(hours[:2], "energy") + on_the_station(after, "hour"))
    for period in ("hour", "day"):
        assert sum(amount for amount, _ in billed(fleet.url, period)) == of_both
    own = fleet.bill()["meters"]["FE-101"]
    assert (gas([own["total"]], "energy"), "bills them all" in own["notes"][0]) == (of_both, True)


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


def restored(folder, hours_lost):
    """The station, and what it sent before the restore. That had two corrections."""
    file = scales(folder).set("station", name="north")
    imported(file, [{"FT-A": HOURLY}] * 9, step=1800)
    command("backup", file.path, folder / "copy.sqlite")
    if hours_lost:
        imported(file, [{"FT-A": HOURLY}] * 2 * hours_lost, 1800, "2026-01-15T12:30Z")
    for scale in (1.1, 1.5):
        correct(file, scale)
    lost = journal_messages(file.load())
    command("restore", file.path, folder / "copy.sqlite", *WHO)
    return file, lost


def correct(file, scale):
    span = "--from", "2026-01-15T08:00", "--to", "2026-01-15T10:00"
    command("correct", file.path, "--set", f"signals.FT-A.scale={scale}", *span, "--apply", *WHO)


@pytest.mark.parametrize("step", [1, 100])
def test_after_a_restore_the_later_correction_holds(fleet, tmp_path, step):
    file, lost = restored(tmp_path, hours_lost=0)
    correct(file, 1.02)
    sent = [*lost, *journal_messages(file.load())]
    for start in range(0, len(sent), step):
        fleet.store(*sent[start : start + step])
    fleet.bills_as(file)
    assert fleet.kilograms("hour") == approx(4.04 * HOURLY) == fleet.kilograms("day")
    assert "A restore has taken back 2 of its corrections" in fleet.station()["attention"][0]


def test_hours_that_a_restore_has_lost_are_billed_only_by_a_decision(fleet, tmp_path):
    file, lost = restored(tmp_path, hours_lost=2)
    correct(file, 1.02)
    fleet.store(*lost)
    fleet.store(*(sent := journal_messages(file.load())))
    assert "A restore has lost records of 2026-01-15" in fleet.why_not()
    [(of_the_lost,)] = fleet.query("SELECT DISTINCT ledger FROM billing_faults")
    fleet.decide("settle", "north", "--keep", of_the_lost)
    assert kilograms(fleet.bill()["meters"]["A"]["total"]) == approx(6.04 * HOURLY)
    assert fleet.kilograms("hour") == approx(6.04 * HOURLY) == fleet.kilograms("day")
    fleet.decide("settle", "north", "--keep", name_of(sent), "--month", "2026-01")
    fleet.bills_as(file)
    assert fleet.kilograms("day") == approx(4.04 * HOURLY)
