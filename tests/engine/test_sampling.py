"""A total from slow samples allows for what the flow did between them."""

import numpy as np
import pytest
from pytest import approx

from flowd.engine import Engine
from tests.support.stations import having, snapshot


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
