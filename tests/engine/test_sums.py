import math

import GTC
import numpy as np
import pytest
from pytest import approx

from flowd.api import InputError
from flowd.engine import ReadStatus
from flowd.replay import explain
from tests.support.stations import having, value
from tests.support.sums import FAILED, POINT, Run, counter, sums_file, twin_turbines

RUNS = "FE-602", "FE-603"


@pytest.fixture
def file(tmp_path):
    return sums_file(tmp_path)


def amount(payload, part="totals", name="mass", figure="value"):
    return payload[part][name][figure]


def signed(payloads, part, name="mass"):
    return sum(sign * amount(payloads[m], part, name) for m, sign in SIGNS.items())


SIGNS = {"FE-601": 1, "FE-602": -1, "FE-603": -1}


def test_flowrates_add_with_their_signs_and_actual_volumes_only_on_one_line(file):
    last = Run(file).feed([{}]).last
    for name in ("mass_flow", "standard_flow", "energy_flow"):
        expected = sum(sign * value(last[meter], name) for meter, sign in SIGNS.items())
        assert value(last["FQ-605"], name) == approx(expected, rel=1e-12)
    assert list(last["FQ-605"]["values"]) == ["mass_flow", "standard_flow", "energy_flow"]
    assert list(last["FQ-605"]["totals"]) == ["mass", "standard_volume", "energy"]
    on_one_line = sum(value(last[meter], "actual_flow") for meter in RUNS)
    assert value(last["FQ-604"], "actual_flow") == approx(on_one_line)
    assert "reverse_totals" not in last["FQ-605"]


class Errors(dict):
    """One uncertain number for each independent source."""

    def __missing__(self, source):
        return self.setdefault(source, GTC.ureal(0, 1))


def by_gtc(station, meter, point, errors, laboratory=None):
    """A meter's mass flow in kg/h, from its own budget and the names of what it is wired to."""
    found = explain(station, meter, [f"{tag}={x}" for tag, x in point.items()])
    tags = station.meters[meter].tag_of
    shared = tags | {"equation_of_state": "detail", "rotor_signal": tags.get("rate")}
    shared |= {"calibration": laboratory, "composition": "sales"}
    return value(found) + sum(
        each["contribution"] * errors[shared.get(each["source"]) or (meter, each["source"])]
        for each in found["budgets"]["mass_flow"]
    )


def test_readings_totals_and_records_agree_with_gtc_as_the_runs_take_turns(file):
    file.set("signals.PT-602", uncertainty="1 %").set("station", max_gap="1 h")
    file.set("gases.sales", composition_uncertainty=0)
    points = POINT | {"PDT-603": 1.0}, POINT | {"PDT-602": 1.0, "FT-601": 100.0}
    run, errors = Run(file).feed([points[0]] * 1801 + [points[1]] * 1800), Errors()
    flows = [{m: by_gtc(run.station, m, point, errors) for m in SIGNS} for point in points]
    for name, signs in (("FQ-604", dict.fromkeys(RUNS, 1)), ("FQ-605", SIGNS)):
        early, late = (sum(sign * each[m] for m, sign in signs.items()) for each in flows)
        reading, [record] = run.last[name], run.records(name)
        assert reading["values"]["mass_flow"]["u"] == approx(late.u, rel=1e-9)
        assert amount(reading, figure="u") == approx(((early + late) / 2).u, rel=1e-9)
        assert amount(record, "quantities", figure="u") == approx(((early + late) / 2).u, rel=1e-9)
        assert ((early + late) / 2).u < 0.97 * (early.u + late.u) / 2


@pytest.mark.parametrize("laboratory", [None, "pigsar"])
def test_a_laboratory_is_shared_only_by_those_who_name_it(file, laboratory):
    twin_turbines(file, calibration_laboratory=laboratory)
    run, errors, point = Run(file).feed([{}]), Errors(), POINT | {"FT-602": 400.0}
    one, other = (by_gtc(run.station, m, point, errors, laboratory) for m in ("FE-601", "TWIN"))
    u = run.last["FQ-605"]["values"]["mass_flow"]["u"]
    assert u == approx((one - other).u, rel=1e-9)
    assert (u / one.x < 0.001) == bool(laboratory)


def test_the_atmosphere_is_shared_by_gauge_transmitters(file):
    twin_turbines(file, pressure="PT-602")
    file.set("station", atmospheric_pressure="100 kPa", atmospheric_pressure_uncertainty="3 kPa")
    for tag in ("PT-601", "PT-602"):
        file.set(f"signals.{tag}", unit="barg")
    file.set("meters.FQ-604", add=["FE-601", "TWIN"])
    last = Run(file).feed([{"PT-601": 0.05, "PT-602": 0.05}]).last
    single = last["FE-601"]["values"]["mass_flow"]["u"]
    assert last["FQ-604"]["values"]["mass_flow"]["u"] == approx(2 * single, rel=0.01)
    assert last["FQ-605"]["values"]["mass_flow"]["u"] < 0.2 * single


def test_one_analysis_moves_a_turbine_and_an_orifice_in_their_own_ways(file):
    stated = {
        "methane": 93.0,
        "ethane": 3.5,
        "propane": 1.0,
        "nitrogen": 1.5,
        "carbon_dioxide": 1.0,
    }
    file.set("gases.sales.composition", **stated)
    usual, changes = Run(file).feed([{}]).last["FQ-605"], []
    for name in ("propane", "nitrogen"):
        shifted = {key: x + 0.05 * (key == name) for key, x in stated.items()}
        file.set("gases.sales.composition", **{key: x / 1.0005 for key, x in shifted.items()})
        changes.append(Run(file).feed([{}]).last["FQ-605"])
    file.set("gases.sales.composition", **stated)
    file.set("gases.sales.composition_uncertainty", propane=0.1, nitrogen=0.1)
    point = explain(file.load(), "FQ-605", [f"{tag}={x}" for tag, x in POINT.items()])
    for flow, budget in point["budgets"].items():
        [own] = having(budget, source="composition")
        expected = math.hypot(*(value(each, flow) - value(usual, flow) for each in changes))
        assert abs(own["contribution"]) == approx(expected, rel=0.02)


def test_amounts_equal_the_members_through_slow_pulses_outages_and_substitutes(file):
    counter(file, 1).set("signals.TT-602", fallback="last_good")
    rows = [{"FT-601": second // 9} for second in range(3700)]
    for tag, start in (("FT-601", 500), ("PT-601", 900), ("TT-602", 1500), ("PDT-603", 3590)):
        for row in rows[start : start + 40]:
            row[tag] = FAILED
    run = Run(file).feed(rows)
    records = {meter: run.records(meter)[0] for meter in (*SIGNS, "FQ-605")}
    for payloads, parts in (
        (run.last, ("totals", "fault_totals")),
        (records, ("quantities", "fault_quantities")),
    ):
        for part in parts:
            for name in ("mass", "standard_volume", "energy"):
                expected = signed(payloads, part, name)
                assert amount(payloads["FQ-605"], part, name) == approx(expected, rel=1e-10)
                assert expected
    assert records["FQ-605"]["quality"] == "uncertain"
    assert {"gap", "substitute", "count_recovered"} <= set(records["FQ-605"]["flags"])
    assert Run(file).feed(rows, block=37).entries == run.entries


def test_a_bad_member_leaves_no_flowrate_and_says_why(file):
    reading = Run(file).feed([{}, {"PDT-603": FAILED}]).last["FQ-604"]
    assert (reading["quality"], reading["flags"]) == ("bad", ["missing:PDT-603"])
    assert value(reading) is None


@pytest.mark.parametrize("direction", ["forward", "both"])
def test_noise_does_not_make_a_difference_grow(file, direction):
    twin_turbines(file).set("meters.FQ-605", direction=direction)
    noise = np.random.default_rng(1).normal(0, 0.4, 3000)
    last = Run(file).feed([{"FT-602": 400 + each} for each in noise]).last
    rectified = amount(last["FE-601"]) * abs(noise).mean() / 400 / 2
    for part in ("totals", "reverse_totals")[: 1 + (direction == "both")]:
        assert abs(amount(last["FQ-605"], part)) < 0.1 * rectified


def test_a_difference_in_both_directions_has_totals_that_never_fall(file):
    twin_turbines(file).set("meters.FQ-605", direction="both")
    run, seen = Run(file).feed([{}]), []
    for flow in (300.0, 500.0, 500.0, 350.0):
        last = run.feed([{"FT-602": flow}] * 900).last
        seen += [amount(last["FQ-605"], part) for part in ("totals", "reverse_totals")]
    quarter = value(last["FE-601"]) / 4 / 4  # Of 100 m3/h, for 15 minutes.
    assert np.array(seen) / quarter == approx([1, 0, 1, 1, 1, 2, 1.5, 2], abs=1e-9)
    [record] = run.records("FQ-605")
    assert amount(record, "reverse_quantities") == approx(2 * quarter)


def test_a_reload_keeps_a_sums_totals_and_their_uncertainty(file):
    rows = [{}] * 100
    whole, run = Run(file).feed(rows * 2).last["FQ-604"], Run(file).feed(rows)
    run.reload(file.set("meters.FE-602", description="Renamed")).feed(rows)
    assert run.last["FQ-604"]["totals"] == whole["totals"]
    run.reload(file.set("meters.FQ-604", add=["FE-602"])).feed([{"PDT-602": 0.0}])
    assert run.last["FQ-604"]["totals"]["mass"] == approx(whole["totals"]["mass"])


def test_a_change_of_base_restarts_a_sums_standard_volume(file):
    run = Run(file).feed([{}] * 100)
    last = run.reload(file.set("station", base_temperature="0 degC")).feed([{}] * 10).last["FQ-604"]
    flow, total = last["values"]["standard_flow"], last["totals"]["standard_volume"]
    assert (total["value"], total["u"]) == approx((flow["value"] / 360, flow["u"] / 360))
    assert amount(last) == approx(value(last) * 109 / 3600)


@pytest.mark.parametrize(
    ("meter", "keys", "words"),
    [
        ("FQ-604", {"add": ["FE-602", "FE-630"]}, 'there is no meter "FE-630"'),
        ("FQ-604", {"add": ["FE-602", "FE-602"]}, "names FE-602 twice"),
        ("FQ-604", {"subtract": ["FE-602"]}, "names FE-602 twice"),
        ("FQ-604", {"subtract": ["FQ-605"]}, "FQ-604 → FQ-605 → FQ-604"),
        ("FQ-604", {"subtract": ["FQ-604"]}, "cannot contain itself"),
        ("FQ-605", {"subtract": ["FQ-604", "FE-602"]}, "FE-602 would count twice"),
        ("FQ-605", {"add": ["FE-602", "FE-603"]}, "always zero"),
        ("FQ-604", {"balance": True}, "move those on the other side"),
        ("FQ-604", {"line_pack": "5 kg"}, "add balance = true"),
        ("FQ-604", {"gas": "sales"}, "FQ-604.gas"),
        ("FQ-604", {"add": []}, "FQ-604.add"),
        ("FE-603", {"base_temperature": "0 degC"}, "differ in base_temperature"),
    ],
)
def test_mistakes_are_refused(file, meter, keys, words):
    with pytest.raises(InputError, match=words):
        file.set(f"meters.{meter}", **keys).load()


def test_a_members_mistake_is_told_once(file):
    with pytest.raises(InputError) as raised:
        file.set("meters.FE-602", taps="none").load()
    assert len(raised.value.problems) == 1


def test_a_held_sample_makes_the_sum_uncertain(file):
    reading = Run(file).feed([{"TT-602": (8.0, ReadStatus.HELD)}]).last["FQ-605"]
    assert (reading["quality"], reading["flags"]) == ("uncertain", ["held:TT-602"])


def forward_and_back(run):
    parts = ("totals", "fault_totals"), ("reverse_totals", "reverse_fault_totals")
    return [sum(amount(run.last["FQ-605"], part) for part in way) for way in parts]


@pytest.mark.parametrize("twin", [200.0, 600.0])
@pytest.mark.parametrize(
    ("away", "comes_back_reset", "seconds"),
    [("FT-601", False, 600), ("FT-601", True, 398), ("FT-602", False, 400)],
)
def test_a_members_absence_invents_no_flow(file, twin, away, comes_back_reset, seconds):
    twin_turbines(file).set("meters.FQ-605", direction="both")
    counter(file, 900)  # 100 pulses a second are 400 m3/h.
    rows = [{"FT-601": 10**6 + 100 * second, "FT-602": twin} for second in range(601)]
    for row in rows[200:400]:
        row[away] = FAILED
    for row in rows[400:] if comes_back_reset else ():
        row["FT-601"] -= 10**6 + 40_000
    run = Run(file).feed(rows)
    net = value(run.last["FQ-605"]) / 3600 * seconds
    assert forward_and_back(run) == approx([max(net, 0), max(-net, 0)], rel=1e-3)
