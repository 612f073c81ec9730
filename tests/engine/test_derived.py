import math
from itertools import permutations

import GTC
import pytest
from pytest import approx

from flowd.api import InputError
from flowd.engine import Engine, ReadStatus
from flowsim.plant import Plant
from tests.support.ledger import audit, fill, last_readings
from tests.support.stations import having, published, snapshot, value, verdict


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


def alike(example, names, tag="PT-101", top=100):
    keys = {"uncertainty": "0.1 %", "span": [0, top]}
    return derive(example, tag, "redundant", **dict.fromkeys(names, keys))


def votes(example, *rows):
    """The quality of each row, which has a value for each of A, B and so on."""
    named = [dict(zip("ABCDEFGH", row, strict=False)) for row in rows]
    return [each["quality"] for each in example.run("FE-101", *named)]


LOST = math.nan, ReadStatus.BAD


@pytest.mark.parametrize(
    ("shown", "quality"),
    [
        ((50, 50, 40, 40), "uncertain"),
        ((40, 50, 60), "uncertain"),
        ((49.9375, 50, 50.05), "good"),
        ((50, 50, 30, 40, 60), "uncertain"),
        ((50, 50, 50, 40, 40), "good"),
    ],
)
def test_a_vote_needs_a_majority_and_has_one_result_in_any_order(example, shown, quality):
    names = "ABCDE"[: len(shown)]
    engine = Engine(station := alike(example, names).load())
    found = []
    for order in set(permutations(shown)):
        rows = snapshot(station, [dict(zip(names, order, strict=True))])
        readings, _ = engine.step(rows, engine.start("test"))
        assert published(readings, 0)[0]["quality"] == quality
        found.append(readings.inputs[0, station.columns["PT-101"]].tolist())
    assert found == [approx(found[0], rel=1e-12)] * len(found)


def test_a_transmitter_gains_no_weight_by_reading_low(example):
    [(found, _)] = inputs(alike(example, "AB", "PDT-101"), "PDT-101", {"A": 50, "B": 50.06})
    assert found == approx(50.03e3, rel=1e-12)


@pytest.mark.parametrize("low", [0.1, 3, 29])
def test_the_flows_interval_holds_both_of_two_that_disagree(example, low):
    flows = [value(example.reading("FE-101", {"PDT-101": dp})) for dp in (low, 30)]
    reading = alike(example, "AB", "PDT-101").reading("FE-101", {"A": low, "B": 30})
    found = reading["values"]["mass_flow"]
    assert flows == [approx(found["value"], abs=found["U"])] * 2


def test_an_outvoted_transmitter_is_not_good_until_it_has_agreed_again(example):
    rows = (50, 50, 50), (40, 50, 50), (40, LOST, LOST), (50, LOST, LOST), (50, 50, LOST)
    found = votes(alike(example, "ABC"), *rows, (50, LOST, LOST))
    assert found == ["good", "good", "uncertain", "uncertain", "good", "good"]
    named = [dict(zip("ABC", row, strict=True)) for row in rows[:3]]
    (true, _), _, (alone, u) = inputs(example, "PT-101", *named)
    assert alone == approx(true, abs=2 * u)


@pytest.mark.parametrize("low", [0, 18])
def test_an_outvoted_transmitter_does_not_help_the_next_that_fails(example, low):
    rows = (30, 30, 30), (low, 30, 30), (low, low, 30), (low, low, 30), (low, low, LOST)
    assert votes(alike(example, "ABC", "PDT-101"), *rows) == ["good"] * 2 + ["uncertain"] * 3


def test_agreeing_on_no_flow_clears_no_transmitter(example):
    rows = (0, 30, 30), (0, 0, 0), (0, LOST, LOST)
    assert votes(alike(example, "ABC", "PDT-101"), *rows) == ["good", "good", "uncertain"]


def test_losing_a_transmitter_settles_no_tie(example):
    rows = (50, 50, 50, 50), (40, 40, 50, 50), (40, 40, 50, LOST), (40, 40, LOST, LOST)
    found = votes(alike(example, "ABCD"), *rows, (50, 40, 50, 50))
    assert found == ["good", "uncertain", "uncertain", "uncertain", "good"]


def test_one_of_two_that_burns_out_slowly_leaves_the_other_good(example):
    rows = (50, 50), (20, 50), (3, 50), (-2.5, 50), (LOST, 50)
    assert votes(alike(example, "AB"), *rows) == ["good", "uncertain", "uncertain", "good", "good"]
    assert votes(example, (50, 50), (20, 50), (20, -2.5))[-1] == "uncertain"


@pytest.mark.parametrize(("rows", "quality"), [(3, "good"), (40, "uncertain")])
def test_only_a_brief_dispute_ends_when_the_narrow_one_saturates(example, rows, quality):
    rising = [{"LOW": 5, "HIGH": 7}] * rows + [{"LOW": 10.3125, "HIGH": 50}]
    assert stacked(example).run("FE-101", *rising)[-1]["quality"] == quality


def test_a_vote_outlives_a_restart_and_another_order_of_the_list(example):
    fill(alike(example, "ABC").load(), [{"A": 40, "B": 50, "C": 50}])
    station = example.set("signals.PT-101", redundant=["C", "B", "A"]).load()
    fill(station, [{"A": 40, "B": LOST, "C": LOST}] * 2)
    assert "disagrees:PT-101" in last_readings(station)["FE-101"]["flags"]
    assert audit(station).problems == []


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
        (10.0, math.nan, "uncertain", ("PDT-101", "pinned")),
        (10.3125, 106.0, "uncertain", ("HIGH", "beyond_span")),
        (10.3125, 0.0, "uncertain", ("HIGH", "disagrees")),
        (-1.0, math.nan, "bad", ("PDT-101", "no_transmitter")),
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
