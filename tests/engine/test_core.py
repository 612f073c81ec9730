import math
from fractions import Fraction

import numpy as np
from pytest import approx

from flowd.engine import Engine
from tests.support.stations import USUAL, snapshot, value


def test_each_rate_counts_for_the_time_since_the_row_before(example):
    rows = [{"elapsed": t, "PDT-101": dp} for t, dp in ((5, 10.0), (6, 40.0), (8.5, 90.0))]
    first, second, third = example.run("FE-101", *rows)
    assert first["totals"]["mass"] == {"value": 0, "u": 0, "U": 0, "k": 2, "unit": "kg"}
    for flow, total in zip(third["values"], third["totals"].values(), strict=True):
        assert total["value"] == approx((value(second, flow) + 2.5 * value(third, flow)) / 3600)


def test_a_gap_adds_nothing_and_says_so(example):
    _, kept, after_gap = example.run("FE-101", *({"elapsed": t} for t in (0, 10, 20.1)))
    assert kept["totals"]["mass"]["value"] == approx(value(kept) * 10 / 3600)
    assert (after_gap["totals"], after_gap["flags"]) == (kept["totals"], ["after_gap"])


def test_a_huge_total_keeps_small_increments(example):
    engine = Engine(example.load())
    state = engine.start("test")
    state.meters["totals"]["measured"][0, 0, 0] = 1e18  # One step of a double is 128 kg here.
    readings, state = engine.step(snapshot(engine.station, [{}] * 1001), state)
    added = sum(map(Fraction, state.meters["totals"]["measured"][0, 0])) - 10**18
    assert float(added) == approx(1000 * readings.results["value"][0, 0, 0], rel=1e-12)
    assert (np.diff(readings.reading_status["totals"]["measured"][:, 0, 0]) >= 0).all()


def test_row_by_row_and_all_at_once_are_identical_and_leave_the_old_state_alone(example):
    example.with_counter().set("signals.TT-101", fallback="last_good")
    engine, rng = Engine(example.load()), np.random.default_rng(0)
    rows = [
        {
            tag: math.nan if rng.random() < 0.1 else usual * rng.normal(1, 0.03)
            for tag, usual in USUAL.items()
        }
        | {"elapsed": row + rng.uniform(0, 0.1), "FT-201": 250 * row}
        for row in range(60)
    ]
    start = state = engine.start("test")
    one_by_one = []
    for row in rows:
        readings, state = engine.step(snapshot(engine.station, [row]), state)
        one_by_one += readings.payloads()
    at_once, _ = engine.step(snapshot(engine.station, rows), start)
    assert list(at_once.payloads()) == one_by_one
    assert [reading["seq"] for reading in one_by_one[::4]] == list(range(1, 61))
