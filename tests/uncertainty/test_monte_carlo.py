import json

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from flowd.engine import Engine, interval_columns
from flowd.replay import explain
from flowd.uncertainty import summarise
from tests.support.peers import flowd
from tests.support.stations import USUAL, published, snapshot


def sampled(example, meter, draws=100_000, **changes):
    assignments = [f"{tag}={number}" for tag, number in (USUAL | changes).items()]
    point = explain(example.load(), meter, assignments, draws)
    return point, point["monte_carlo"]["values"]


def test_the_summary_of_a_skewed_distribution_is_scipys():
    gamma = stats.gamma(4)
    found = summarise(gamma.rvs(10**6, random_state=0))
    tail = optimize.minimize_scalar(
        lambda p: gamma.ppf(p + 0.95) - gamma.ppf(p), bounds=(0, 0.05)
    ).x
    assert (found.mean, found.u) == approx((4, 2), rel=0.003)
    assert found.shortest == approx(gamma.ppf([tail, tail + 0.95]), abs=0.04)
    assert found.symmetric == approx(gamma.interval(0.95), abs=0.02)
    assert not found.validates(4, 2)


def test_jcgm_101s_sum_of_four_normal_inputs_is_validated():
    found = summarise(np.random.default_rng(0).normal(size=(4, 10**6)).sum(axis=0))
    assert found.shortest == approx((-3.92, 3.92), abs=0.05)  # Its table 2.
    assert found.validates(0, 2)


@pytest.mark.parametrize("meter", ["FE-101", "FE-102", "FE-201"])
def test_gum_and_monte_carlo_agree_for_single_phase_meters(example, meter):
    example.set("gases.pipeline", composition_uncertainty={"C1": "0.5 %", "N2": 0.002})
    point, found = sampled(example, meter)
    for name, flow in point["values"].items():
        print(meter, name, f"{found[name]['u'] / flow['u'] - 1:.2%}")
        assert found[name]["u"] == approx(flow["u"], rel=0.01)
        assert found[name]["mean"] == approx(flow["value"], abs=0.02 * flow["u"])
        assert found[name]["gum_validated"]


@pytest.mark.parametrize("way", ["select", "combine"])
def test_they_agree_for_a_two_phase_meter_where_it_is_nearly_linear(example, way):
    example.set("meters.FE-301", fusion=way, calibration_uncertainty="3 %")
    point, found = sampled(example, "FE-301", 10**6)
    for name, flow in point["values"].items():
        print(way, name, f"{found[name]['u'] / flow['u'] - 1:.2%}")
        assert found[name]["u"] == approx(flow["u"], rel=0.02)


@pytest.mark.parametrize(("capacitance", "dp", "skew"), [(0.76, 3.4, 1.1), (0.25, 1.4, 1.5)])
def test_dp_caps_gas_flow_is_skewed_and_most_where_there_is_little_liquid(
    example, capacitance, dp, skew
):
    example.set("meters.FE-301", calibration_window="60 s", window="6 s")
    signals = {"CT-301": capacitance, "PDT-301": dp, "KT-301": "failed"}
    point, found = sampled(example, "FE-301", 10**6, **signals)
    flow, gas = point["values"]["gas_flow"], found["gas_flow"]
    assert point["details"]["gas_method"] == "dp_cap"
    assert gas["mean"] > flow["value"] + 0.05 * flow["u"]  # Sampling alone moves it by 0.001 u.
    assert gas["high"] - flow["value"] > skew * (flow["value"] - gas["low"])
    assert not gas["gum_validated"]


def test_the_command_is_seeded(example):
    point = [
        word for tag in ("PT-201", "TT-201", "FT-201") for word in ("--set", f"{tag}={USUAL[tag]}")
    ]
    command = "explain", example.write(), "FE-201", *point, "--monte-carlo", "--draws", 10_000
    first, again, other = (flowd(*command, "--json", "--seed", seed).stdout for seed in (1, 1, 2))
    assert first == again
    assert json.loads(first)["monte_carlo"]["values"] != json.loads(other)["monte_carlo"]["values"]
    assert "Monte Carlo, 10,000 draws" in flowd(*command).stdout


@pytest.mark.parametrize(
    ("change", "is_shown"),
    [
        ({}, True),
        ({"method": 1}, False),
        ({"flow": 1e-2}, False),
        ({"low": -1.9, "high": 2.0}, False),
    ],
)
def test_a_shape_is_published_only_where_it_is_skewed_and_fits(example, change, is_shown):
    engine = Engine(example.set("meters.FE-301", interval="monte_carlo").load())
    plain = example.reading("FE-301")["values"]["gas_flow"]
    method = ["cap_cc", "dp_cap", "cc_dp"].index(example.reading("FE-301")["details"]["gas_method"])
    shape = {"method": method, "flow": plain["value"] / 3600, "low": -1.7, "high": 2.3}
    shape |= change | ({"method": (method + 1) % 3} if "method" in change else {})
    inputs = snapshot(engine.station, [{}])
    for field, number in shape.items():
        inputs.coverage[0, interval_columns(engine.station).index(f"FE-301.gas_flow.{field}")] = (
            number
        )
    flow = published(engine.step(inputs, engine.start(""))[0], 0)[-1]["values"]["gas_flow"]
    ends = {"low": -1.7, "high": 2.3} if is_shown else {}
    assert {key: flow.pop(key) for key in plain} == plain
    assert flow == approx(
        {end: plain["value"] + n * plain["U"] / 1.96 for end, n in ends.items()}, rel=1e-5
    )
