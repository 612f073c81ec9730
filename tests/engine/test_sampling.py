"""A total from slow samples allows for what the flow did between them."""

import numpy as np
import pytest
from pytest import approx

from flowd.engine import Engine, ReadStatus
from tests.support.stations import having, snapshot
from tests.support.sums import Run, sums_file


def every(station, step):
    return snapshot(station, [{"elapsed": t} for t in range(0, 601, step)])


def total(engine, dp, step, rows=None):
    rows = every(engine.station, step) if rows is None else rows
    rows.value[:, list(engine.station.signals).index("PDT-101")] = dp[::step]
    readings, _ = engine.step(rows, engine.start("test"))
    totals = readings.reading_status["totals"][-1, 0]
    return totals["measured"][0], 2 * totals["u"][0]


@pytest.fixture
def engine(example):
    return Engine(example.load().with_only("FE-101"), max_gap=1000)


@pytest.mark.parametrize("dp", [np.linspace(2, 7, 601) ** 2, np.linspace(7, 2, 601) ** 2])
def test_a_trend_is_held_without_much_to_spare(engine, dp):
    (true, _), (found, expanded) = total(engine, dp, 1), total(engine, dp, 60)
    assert abs(found - true) < expanded < 1.5 * abs(found - true)


def test_swings_between_samples_are_held(engine):
    rng, held = np.random.default_rng(0), 0
    fine, coarse = every(engine.station, 2), every(engine.station, 20)
    for _ in range(400):
        dp = np.repeat(rng.uniform(5, 60, 101), 6)[:601]
        (true, _), (found, expanded) = total(engine, dp, 2, fine), total(engine, dp, 20, coarse)
        held += abs(found - true) < expanded
    assert 0.92 <= held / 400 <= 0.99  # 95 %, within the scatter of so many draws.


def test_a_steady_flow_loses_nothing_by_a_slow_log(engine):
    assert total(engine, [50.0] * 601, 60) == approx(total(engine, [50.0] * 601, 1))


def test_each_record_has_its_own_share(example):
    example.set("station", max_gap="2 h")
    rows = [{"elapsed": 3600 * n, "PDT-101": dp} for n, dp in enumerate((16.0, 16.0, 64.0))]
    steady, rising = having(example.periods_and_alarms(rows)[1], meter="FE-101", period="hour")
    steady, rising = steady["quantities"]["mass"], rising["quantities"]["mass"]
    assert steady["U"] < 0.01 * steady["value"]
    assert rising["U"] > (rising["value"] - steady["value"]) / 2


def polled(values, period, phase=0):
    """Each second, the latest sample and its age."""
    ages = (min((t + phase) % period, t) for t in range(len(values)))
    return [(values[t - age], ReadStatus.GOOD, age) for t, age in enumerate(ages)]


def last_totals(file, meter, **columns):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return file.run(meter, *rows)[-1]


SWINGS = np.repeat([16.0, 49, 25, 36, 9, 49, 16, 25, 36, 9, 16], 60)[:601]


@pytest.mark.parametrize("is_derived", [False, True])
def test_a_slow_poll_is_as_unsure_as_a_slow_log(example, engine, is_derived):
    example.set("signals.PDT-101", poll_period="60 s")
    if is_derived:
        example.set("signals.PDT-301", **example.document["signals"]["PDT-101"] | {"address": 900})
        example.set("signals.BOTH", redundant=["PDT-101", "PDT-301"])
        example.set("meters.FE-101", differential_pressure="BOTH")
        del example.document["meters"]["FE-301"]
    samples = polled(SWINGS, 60)
    found = last_totals(example, "FE-101", **{"PDT-101": samples, "PDT-301": samples})
    assert found["totals"]["mass"]["U"] == approx(total(engine, SWINGS, 60)[1], rel=1e-3)


def test_a_slow_thermometer_does_not_make_the_noise_of_a_fast_flow_count(example):
    noisy = np.random.default_rng(0).uniform(20, 50, 601)
    example.set("signals.TT-101", poll_period="60 s")
    fast, slow = (
        last_totals(example, "FE-101", **{"PDT-101": noisy, "TT-101": polled([10.0] * 601, period)})
        for period in (1, 60)
    )
    assert slow["totals"] == fast["totals"]


def test_a_slow_pressure_beside_a_fast_flow_is_allowed_for(example):
    rising = np.linspace(20, 30, 601)
    example.set("signals.PT-201", poll_period="60 s")
    true, found = (
        last_totals(example, "FE-201", **{"PT-201": polled(rising, period)})["totals"]
        for period in (1, 60)
    )
    error = abs(found["mass"]["value"] - true["mass"]["value"])
    assert 2 * true["mass"]["U"] < error < found["mass"]["U"] < 1.5 * error
    assert found["actual_volume"]["U"] == approx(true["actual_volume"]["U"], rel=0.05)


def test_the_time_of_a_failure_is_not_between_samples(example):
    failed = [(np.nan, ReadStatus.BAD)] * 300
    last = last_totals(example, "FE-101", **{"PDT-101": [16.0] * 10 + failed + [49.0] * 10})
    assert last["totals"]["mass"]["U"] < 0.02 * last["totals"]["mass"]["value"]


def test_reverse_flow_that_starts_and_stops_is_as_unsure_as_forward_flow(example):
    example.set("meters.FE-101", direction="both").set("signals.PDT-101", poll_period="60 s")
    bursts = np.repeat([0.0, 25] * 5 + [0], 60)
    forward, reverse = (
        last_totals(example, "FE-101", **{"PDT-101": polled(sign * bursts, 60)}) for sign in (1, -1)
    )
    own, other = (reverse[key]["mass"] for key in ("reverse_totals", "totals"))
    assert own["U"] == approx(forward["totals"]["mass"]["U"], rel=0.02)
    assert other["U"] < 0.05 * own["U"]


def test_runs_that_swing_together_make_a_sum_twice_as_unsure(tmp_path):
    run = Run(sums_file(tmp_path).set("station", max_gap="1 h"), step=60)
    last = run.feed([{"PDT-602": dp, "PDT-603": dp} for dp in SWINGS[::60]]).last
    one, both = (last[meter]["totals"]["mass"]["U"] for meter in ("FE-602", "FQ-604"))
    assert both == approx(2 * one, rel=1e-2)
