import math

import GTC
import pytest
from pytest import approx

from flowd.api import InputError
from flowd.engine import Engine, ReadStatus
from flowsim.plant import Plant
from tests.support.ledger import audit, fill
from tests.support.stations import having, snapshot, value, verdict


def derive(example, tag, how, **transmitters):
    one = example.document["signals"].pop(tag)
    for name, keys in transmitters.items():
        index = len(example.document["signals"]) + 20 * (how == "stacked")
        example.set(f"signals.{name}", **one | {"address": 200 + 2 * index, "range": None} | keys)
    return example.set(f"signals.{tag}", **{how: list(transmitters)})


def redundant(example, names="ABC"):
    keys = {"A": "0.1 bar", "B": "0.2 bar", "C": "0.2 bar"}
    return derive(example, "PT-101", "redundant", **{n: {"uncertainty": keys[n]} for n in names})


def stacked(example):
    keys = {"uncertainty": "0.1 % of span"}
    spans = {"LOW": keys | {"span": [0, 10]}, "HIGH": keys | {"span": [0, 100]}}
    return derive(example, "PDT-101", "stacked", **spans)


def inputs(example, tag, *rows):
    """The value and the standard uncertainty of a signal in each row, in SI."""
    engine = Engine(station := example.load())
    readings, _ = engine.step(snapshot(station, rows), engine.start("test"))
    return [(each.value, each.u) for each in readings.inputs[:, station.columns[tag]]]


def alarms(example, *rows):
    found = having(example.periods_and_alarms(rows)[1], type="alarm", state="set")
    return {(each["signal"], each["alarm"]) for each in found if "signal" in each}


def test_the_weighted_mean_agrees_with_gtc_and_the_atmosphere_does_not_average_away(example):
    redundant(example).set("station", atmospheric_pressure_uncertainty="4 kPa")
    row = {"A": 60.0, "B": 60.1, "C": 59.95}
    a, b, c = (GTC.ureal(row[n] * 1e5, u) for n, u in zip("ABC", (5e3, 1e4, 1e4), strict=True))
    atmosphere = GTC.ureal(example.load().settings.atmospheric_pressure, 2e3)
    expected = (4 * a + b + c) / 6 + atmosphere
    assert inputs(example, "PT-101", row) == [approx((expected.x, expected.u))]


@pytest.mark.parametrize("odd", "ABC")
@pytest.mark.parametrize("shown", [61.0, 30.0])
def test_of_three_the_odd_one_is_dropped_and_named(example, odd, shown):
    expected = value(example.reading("FE-101"))
    row = dict.fromkeys("ABC", 60.0) | {odd: shown}
    reading = redundant(example).reading("FE-101", row)
    assert (verdict(reading), value(reading)) == (("good", [f"disagrees:{odd}"]), approx(expected))
    assert alarms(example, row) == {(odd, "disagrees")}


def test_two_that_disagree_are_uncertain_and_the_interval_holds_both(example):
    limit = math.hypot(0.1, 0.2)
    agreeing, apart = ({"A": 60.0, "B": 60 + share * limit} for share in (0.99, 1.01))
    readings = redundant(example, "AB").run("FE-101", agreeing, apart)
    assert [each["quality"] for each in readings] == ["good", "uncertain"]
    assert alarms(example, apart) == {(tag, "disagrees") for tag in ("A", "B", "PT-101")}
    [(low, _), (found, u)] = inputs(example, "PT-101", {"A": 60, "B": 60}, {"A": 60, "B": 70})
    assert found - 2 * u < low < low + 10e5 < found + 2 * u


def test_those_that_work_carry_on_and_then_the_fallback_does(example):
    redundant(example, "AB").set("signals.PT-101", fallback="last_good", high_alarm="55 barg")
    rows = [
        {"A": math.nan, "B": 60.0},
        {"A": (50.0, ReadStatus.HELD, 2), "B": 60.0},
        {"A": math.nan, "B": (60.0, ReadStatus.HELD, 2)},
        {"A": math.nan, "B": math.nan},
    ]
    readings = example.run("FE-101", *rows)
    assert [each["quality"] for each in readings] == ["good", "good", "uncertain", "uncertain"]
    assert readings[-1]["flags"][:2] == ["no_transmitter:PT-101", "substitute:PT-101"]
    assert list(map(value, readings)) == approx([value(readings[0])] * 4)
    assert alarms(example, rows[0]) == {("A", "invalid"), ("PT-101", "high")}


def test_stacked_transmitters_change_over_with_hysteresis_and_in_silence(example):
    rows = [{"LOW": min(dp, 10.3125), "HIGH": dp} for dp in (5, 9.7, 9.9, 50, 9.7, 9.4)]
    found = inputs(stacked(example), "PDT-101", *rows)
    assert [u for _, u in found] == approx([5, 5, 50, 50, 50, 5])
    assert [dp for dp, _ in found] == approx([row["HIGH"] * 1e3 for row in rows])
    assert all(verdict(each) == ("good", []) for each in example.run("FE-101", *rows))
    assert alarms(example, *rows) == set()


@pytest.mark.parametrize(
    ("low", "high", "quality", "alarm"),
    [
        (10.6, 5.0, "good", ("LOW", "beyond_span")),
        (9.9, math.nan, "good", ("HIGH", "invalid")),
        (10.0, math.nan, "bad", ("PDT-101", "no_transmitter")),
        (10.3125, 106.0, "bad", ("HIGH", "beyond_span")),
        (3.0, 50.0, "uncertain", ("LOW", "disagrees")),
    ],
)
def test_a_stacked_transmitter_that_fails_is_named(example, low, high, quality, alarm):
    row = {"LOW": low, "HIGH": high}
    assert stacked(example).reading("FE-101", row)["quality"] == quality
    assert alarm in alarms(example, row)


def test_the_choice_outlives_a_restart_and_the_ledger_verifies(example):
    station = stacked(example).load()
    fill(station, [{"LOW": min(dp, 10.3125), "HIGH": dp} for dp in (5, 50)])
    fill(station, [{"LOW": 9.7, "HIGH": 9.7}] * 2)
    assert audit(station).problems == []


def test_the_simulator_drives_each_transmitter(example):
    station = stacked(redundant(example)).load()
    plant = Plant(station, seed=1)
    row = {tag: plant.read(tag, 0.0) for tag in station.signals}
    flow = example.reading("FE-101", row)["values"]["mass_flow"]
    assert (len({row[tag] for tag in "ABC"}), row["LOW"]) == (3, 10.3125)
    assert flow["value"] == approx(plant.truth["FE-101"]["mass_flow"], abs=2 * flow["U"])


@pytest.mark.parametrize(
    ("place", "keys", "words"),
    [
        ("PT-101", {"redundant": ["A"]}, "list 2 to 8"),
        ("PT-101", {"redundant": ["A", "A"]}, "each of them once"),
        ("PT-101", {"redundant": "A"}, "must be a list"),
        ("PT-101", {"redundant": ["D", "A"], "range": ["0 barg", "9 barg"]}, "there is no"),
        ("PT-101", {"redundant": ["A", "PDT-101"]}, "PDT-101 is derived"),
        ("PT-101", {"redundant": ["A", "TT-101"]}, "must measure one quantity"),
        ("PT-101", {"stacked": ["A", "B"]}, "not both"),
        ("PT-101", {"device": "plc"}, "give it to the transmitters"),
        ("A", {"status": "PDT-101"}, "PDT-101 is derived"),
        ("B", {"unit": "bara"}, "all be gauge or all absolute"),
        ("B", {"uncertainty": None}, "B.uncertainty: is missing"),
        ("LOW", {"span": None, "uncertainty": "1 %"}, "LOW.span: is missing"),
    ],
)
def test_a_mistake_gives_one_message(example, place, keys, words):
    with pytest.raises(InputError, match=words) as raised:
        stacked(redundant(example)).set(f"signals.{place}", **keys).load()
    assert len(raised.value.problems) == 1


def test_records_have_the_means_of_derived_signals(example):
    rows = [{**dict.fromkeys("ABC", 50.0), "LOW": 4.0, "HIGH": 4.0}] * 5
    entries = stacked(redundant(example)).periods_and_alarms(rows, "2026-01-15T08:59:58Z")[1]
    [means] = [record["means"] for record in having(entries, meter="FE-101", period="hour")]
    assert means["pressure"]["value"] == approx(5101.325)
    assert means["differential_pressure"]["value"] == approx(4.0)
