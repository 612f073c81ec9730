"""The checks against the true flows, on readings that are made up to be right or wrong."""

import json
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from pytest import approx

from flowd.soak import Evidence
from flowd.soak.subscriber import Subscriber
from flowd.soak.truth import Truth
from flowd.soak.verdict import against_the_truth
from flowsim.scenario import Fault

START, SECONDS = 1_768_464_000, 1200
ORIFICE, COUNTER = "FE-101", "FE-201"


def true_flow(second):
    """An hour's flow of 3600 is 1 a second. It stops from 500 to 600 s."""
    return 0.0 if 500 <= second < 600 else 3600.0


@pytest.fixture
def judged(example, monkeypatch):
    """By name, the checks of one meter. `changes` gives some seconds' flow, amount or quality."""
    station = example.with_counter().load()

    def checks(meter, changes, *faults):
        faults = [Fault.model_validate(f | {"signal": "FT-201"}, context=station) for f in faults]
        evidence = Evidence(Subscriber(station), Truth(station), faults, cycles=SECONDS)
        names, total = [output.name for output in station.meters[meter].kind.outputs], 0.0
        fault_total = 0.0
        for second in range(SECONDS):
            clock = SimpleNamespace(time=lambda now=START + second: now)
            monkeypatch.setattr("flowd.soak.truth.time", clock)
            evidence.truth.note(second, {meter: dict.fromkeys(names, true_flow(second))})
            usual = true_flow(second - 1)
            own = {"flow": usual, "adds": usual / 3600} | changes.get(second, {})
            total += own["adds"]
            fault_total += own.get("fault_gas", 0)
            reading = {
                "meter": meter,
                "seq": second + 1,
                "epoch": "one",
                "time": datetime.fromtimestamp(START + second, UTC).isoformat(),
                "quality": own.get("quality", "good"),
                "flags": own.get("flags", []),
                "values": {key: {"value": own["flow"], "U": own["flow"] / 500} for key in names},
                "totals": {key: {"value": total, "U": total / 500} for key in names},
                "fault_totals": {key: {"value": fault_total} for key in names},
            }
            evidence.subscriber.take("reading", json.dumps(reading).encode())
        return {check.name: check for check in against_the_truth(evidence, station)}

    return checks


def failed(checks):
    return [name for name, check in checks.items() if check.passed is False]


def seconds(first, end, **how):
    return dict.fromkeys(range(first, end), how)


@pytest.mark.parametrize("meter", [ORIFICE, COUNTER])
def test_right_readings_pass_through_a_stop(judged, meter):
    passed = {name: check.passed for name, check in judged(meter, {}).items()}
    assert passed == {
        "coverage": None,
        "readings_against_truth": True,
        "totals_against_truth": True,
    }


@pytest.mark.parametrize(
    ("change", "far"),
    [
        ({100: {"flow": 3600 * 1.0059}}, 0),
        ({100: {"flow": 3600 * 1.0061}}, 1),
        ({100: {"flow": 3600 * 0.9939}}, 1),
        ({100: {"flow": 9000, "quality": "uncertain"}}, 0),
        ({100: {"flow": 0, "flags": ["low_flow_cutoff"]}}, 1),
        ({503: {"flow": 3600}}, 0),
        (seconds(510, 520, flow=3600), 10),
    ],
)
@pytest.mark.parametrize("meter", [ORIFICE, COUNTER])
def test_a_good_reading_may_be_three_times_its_uncertainty_out(judged, meter, change, far):
    assert judged(meter, change)["readings_against_truth"].measured == far


def test_ten_seconds_counted_twice_fail_though_the_whole_is_within_its_uncertainty(judged):
    checks = judged(COUNTER, {1000: {"adds": 11}})
    assert failed(checks) == ["totals_against_truth"]
    # In the stop no lag matters, and from there 0.6 % of 400 s is allowed.
    assert checks["totals_against_truth"].measured == approx(10 - 2.4, abs=0.15)
    assert f"to 1001, {COUNTER} added 410 " in checks["totals_against_truth"].remark


@pytest.mark.parametrize("adds", [0, 2])
def test_without_a_counter_one_second_lost_or_counted_twice_fails(judged, adds):
    checks = judged(ORIFICE, {1000: {"adds": adds}})
    assert failed(checks) == ["totals_against_truth"]
    # Each end may be 0.05 s out, and the second itself 0.6 %.
    assert checks["totals_against_truth"].measured == approx(1 - 0.1 - 0.006)


@pytest.mark.parametrize(
    ("changes", "passes"),
    [
        ({600: {"flow": 3600, "adds": 1}}, True),
        ({599: {"flow": 3600, "adds": 1}}, False),
        (seconds(601, 604, flow=0, adds=0), True),
        (seconds(601, 610, flow=0, adds=0), False),
    ],
)
def test_a_start_may_count_for_its_whole_interval_or_be_seen_late(judged, changes, passes):
    assert judged(ORIFICE, changes)["totals_against_truth"].passed is passes


@pytest.mark.parametrize(("adds", "passes"), [(1.04, True), (1.2, False)])
def test_a_stop_that_is_seen_late_keeps_the_allowance_for_the_clocks(judged, adds, passes):
    late = {501: {"flow": 3600, "adds": 1}, 502: {"flow": 3600, "adds": adds}}
    assert judged(ORIFICE, late)["totals_against_truth"].passed is passes


@pytest.mark.parametrize(("adds", "passes"), [(1.005, True), (1.05, False), (0, False), (2, False)])
def test_uncertain_gas_is_billed_and_so_is_judged(judged, adds, passes):
    doubtful = seconds(100, 130, adds=adds, quality="uncertain", flags=["disagrees:PDT-101"])
    assert judged(ORIFICE, doubtful)["totals_against_truth"].passed is passes


@pytest.mark.parametrize(("end", "passes"), [(509, True), (512, False)])
def test_a_held_value_may_be_as_old_as_its_max_age(judged, end, passes):
    held = seconds(501, end, flow=3600, adds=1, quality="uncertain", flags=["held:PDT-101"])
    assert judged(ORIFICE, held)["totals_against_truth"].passed is passes


def test_gas_on_a_substitute_claims_no_uncertainty(judged):
    substituted = seconds(100, 130, adds=0, fault_gas=1.2, quality="uncertain")
    assert failed(judged(ORIFICE, substituted)) == []


def test_small_losses_fail_once_they_add_up(judged):
    losses = {second: {"adds": 0} for second in range(700, 1200, 40)}
    assert failed(judged(COUNTER, losses)) == ["totals_against_truth"]


def test_only_a_counter_must_make_up_for_an_outage(judged):
    outage = seconds(100, 130, adds=0, quality="bad")
    assert failed(judged(ORIFICE, outage)) == []
    assert failed(judged(COUNTER, outage)) == ["totals_against_truth"]
    assert failed(judged(COUNTER, outage | {130: {"adds": 31}})) == []
    assert failed(judged(COUNTER, outage, {"kind": "counter", "at": "110 s", "value": 0})) == []


def test_a_frozen_counter_may_look_stopped_but_its_gas_must_follow(judged):
    frozen = {"kind": "frozen", "at": "100 s", "duration": "30 s"}
    zeros, caught_up = seconds(101, 130, flow=0, adds=0), {130: {"adds": 30}}
    assert failed(judged(COUNTER, zeros | caught_up, frozen)) == []
    assert failed(judged(COUNTER, zeros, frozen)) == ["totals_against_truth"]
    burst = {130: {"adds": 30, "flow": 30 * 3600}}
    assert failed(judged(COUNTER, zeros | burst, frozen)) == ["readings_against_truth"]
    assert "readings_against_truth" in failed(judged(COUNTER, zeros | caught_up))
