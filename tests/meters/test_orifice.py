import math

import GTC
import numpy as np
import pytest
from pytest import approx

from flowd.replay import explain
from tests.support.differential import point
from tests.support.oracles import aga8, area, corrected_orifice_flow, orifice_flow
from tests.support.stations import GAS_3, value, verdict

RIGID = {"pipe_expansion": "0 1/K", "plate_expansion": "0 1/K"}


def plate(example, pipe, bore, meter="FE-102", **keys):
    example.set(f"meters.{meter}", pipe_diameter=f"{pipe} m", bore_diameter=f"{bore} m", **keys)


@pytest.mark.parametrize("taps", ["corner", "flange", "d_d2"])
@pytest.mark.parametrize(("pipe", "bore"), [(0.052, 0.02), (0.2, 0.03), (0.6, 0.44)])
def test_flows_agree_with_fluids_and_pyaga8(example, taps, pipe, bore):
    plate(example, pipe, bore, taps=taps)
    points = [(2e5, 300.0, 40e3), (70e5, 265.0, 150e3), (30e5, 335.0, 2e3)]
    readings = example.run("FE-102", *(point(*each) for each in points))
    for reading, (pressure, temperature, dp) in zip(readings, points, strict=True):
        warming = temperature - 293.15
        expanded = pipe * (1 + 1.12e-5 * warming), bore * (1 + 1.6e-5 * warming)
        before, after, gas = corrected_orifice_flow(
            GAS_3, *expanded, taps, pressure, temperature, dp
        )
        assert verdict(reading) == ("good", [])
        assert value(reading) == approx(after * 3600, rel=1e-9)
        assert value(reading, "actual_flow") == approx(after * 3600 / gas.density, rel=1e-9)
        assert reading["details"]["jt_factor"] == approx(after / before, rel=1e-9)


@pytest.mark.parametrize("keys", [{"jt_correction": "none"}, {"temperature_location": "upstream"}])
def test_no_correction_is_made_when_none_is_wanted_or_needed(example, keys):
    example.set("meters.FE-101", **RIGID, **keys)
    reading = example.reading("FE-101", point(80e5, 270.0, 150e3))
    expected = orifice_flow(aga8(GAS_3, 80e5, 270.0), 0.2, 0.1, "flange", 80e5, 150e3)
    assert value(reading) == approx(expected * 3600, rel=1e-9)
    assert (reading["details"]["jt_method"], reading["details"]["jt_factor"]) == ("none", 1)


def test_on_the_papers_grid_the_model_leaves_little_of_a_peak_error_of_six_per_mille(example):
    grid = [(p * 1e6, t, 0.2e6) for p in np.arange(1, 12.1, 0.5) for t in np.arange(263.0, 334, 10)]
    exact = np.array(
        [corrected_orifice_flow(GAS_3, 0.2, 0.02, "corner", *each)[1] * 3600 for each in grid]
    )

    def errors(method):
        plate(example, 0.2, 0.02, "FE-101", taps="corner", jt_correction=method, **RIGID)
        readings = example.run("FE-101", *(point(*each) for each in grid))
        assert {(r["quality"], r["details"]["jt_method"]) for r in readings} == {("good", method)}
        return 100 * np.abs(np.array([value(r) for r in readings]) / exact - 1)

    uncorrected = errors("none")
    assert uncorrected.max() == approx(0.60, abs=0.005)
    assert grid[uncorrected.argmax()][:2] == (8.5e6, 263)
    assert errors("gmdh").max() <= 0.008


@pytest.mark.parametrize(
    ("gas", "changes"),
    [
        ({}, {"PDT-101": 201.0}),
        ({}, {"TT-101": -11.0}),
        ({}, {"PT-101": 120.0}),
        ({}, {"PT-101": 0.5}),
        ({"methane": 0.839284, "propane": 0.043022}, {}),
    ],
)
def test_outside_the_models_domain_the_exact_correction_takes_over(example, gas, changes):
    example.set("gases.pipeline.composition", **gas)
    by_model, exact = (example.reading(meter, changes) for meter in ("FE-101", "FE-102"))
    assert by_model["details"]["jt_method"] == "exact"
    assert "jt_model_out_of_domain" in by_model["flags"]
    assert by_model["values"] == exact["values"]


@pytest.mark.parametrize(
    ("keys", "changes", "expected"),
    [
        ({"bore_diameter": "160 mm"}, {}, "geometry_out_of_range"),
        ({"pipe_diameter": "40 mm", "bore_diameter": "20 mm"}, {}, "geometry_out_of_range"),
        ({"low_flow_cutoff": "0 Pa"}, {"PDT-101": 3e-5}, "reynolds_out_of_range"),
        ({}, {"PT-101": 0.5}, "pressure_ratio_out_of_range"),
        ({}, {"TT-101": 70.0}, "state_out_of_range"),
    ],
)
def test_beyond_a_limit_of_use_the_reading_is_uncertain(example, keys, changes, expected):
    reading = example.set("meters.FE-102", **keys).reading("FE-102", changes)
    assert verdict(reading) == ("uncertain", [expected])
    assert value(reading) > 0


@pytest.mark.parametrize(
    ("dp", "expected"),
    [
        (0.049, ("good", ["low_flow_cutoff"])),
        (-0.049, ("good", ["low_flow_cutoff"])),
        (-5.0, ("uncertain", ["reverse_flow"])),
    ],
)
def test_low_and_reverse_flow_count_as_zero(example, dp, expected):
    reading = example.reading("FE-101", {"PDT-101": dp})
    assert (verdict(reading), value(reading)) == (expected, 0)


def test_any_input_gives_a_flow_or_a_flag(example):
    # Pressures by their logarithms: 1 Pa to 1 GPa, and a Δp from 1 µPa.
    points = np.random.default_rng(0).uniform((0, 100, -6), (9, 700, 9), (5000, 3))
    example.set("meters.FE-101", low_flow_cutoff="0 Pa")
    rows = (point(10**pressure, temperature, 10**dp) for pressure, temperature, dp in points)
    for reading, (pressure, _, dp) in zip(example.run("FE-101", *rows), points, strict=True):
        if reading["quality"] == "bad":
            assert reading["flags"]
            assert value(reading) is None
        else:
            assert 0 < value(reading) < math.inf
            assert dp < pressure


def test_the_budget_agrees_with_gtc(example):
    """GTC differentiates the whole of ISO 5167-2, in a small pipe where every term counts."""
    p0, t0, dp0, pipe0, bore0 = 8e5, 280.0, 150e3, 0.06, 0.042
    plate(example, pipe0, bore0, jt_correction="none")
    example.set("station", atmospheric_pressure_uncertainty="2 kPa")
    gas = aga8(GAS_3, p0, t0)
    kappa = gas.isentropic_exponent

    def expanded(nominal, amount):
        return GTC.ureal(nominal, amount / 2)

    inputs = {
        "pressure": expanded(p0, 0.001 * (p0 - 101325)),
        "atmospheric_pressure": expanded(0, 2000),
        "temperature": expanded(t0, 0.2),
        "differential_pressure": expanded(dp0, 0.0015 * dp0),
        "pipe_diameter": expanded(pipe0, 0.004 * pipe0),
        "bore_diameter": expanded(bore0, 0.001 * bore0),
        "discharge_coefficient": expanded(1, (1.667 * 0.7 - 0.5 + 0.045 * (2.8 - 60 / 25.4)) / 100),
        "expansibility": expanded(1, 0.035 * dp0 / (kappa * p0)),
        "equation_of_state": expanded(1, 0.001),
    }
    p, weather, t, dp, pipe, bore, c_error, epsilon_error, density_error = inputs.values()
    p += weather
    pipe, bore = pipe * (1 + 1.12e-5 * (t - 293.15)), bore * (1 + 1.6e-5 * (t - 293.15))
    beta, tap = bore / pipe, 0.0254 / pipe
    density = gas.density * density_error
    density *= 1 + gas.density_by_pressure * (p - p0) + gas.density_by_temperature * (t - t0)
    epsilon = 1 - (0.351 + 0.256 * beta**4 + 0.93 * beta**8) * (1 - (1 - dp / p) ** (1 / kappa))
    mass = 1.0
    for _ in range(12):
        re = 4 * mass / (math.pi * gas.viscosity * pipe)
        a, m = (19000 * beta / re) ** 0.8, 2 * tap / (1 - beta)
        c = 0.5961 + 0.0261 * beta**2 - 0.216 * beta**8 + 0.000521 * (1e6 * beta / re) ** 0.7
        c += (0.0188 + 0.0063 * a) * beta**3.5 * (1e6 / re) ** 0.3
        upstream_tap = 0.043 + 0.08 * GTC.exp(-10 * tap) - 0.123 * GTC.exp(-7 * tap)
        c += upstream_tap * (1 - 0.11 * a) * beta**4 / (1 - beta**4)
        c += -0.031 * (m - 0.8 * m**1.1) * beta**1.3 + 0.011 * (0.75 - beta) * (2.8 - 1 / tap)
        mass = c * c_error * epsilon * epsilon_error * area(bore)
        mass *= GTC.sqrt(2 * dp * density / (1 - beta**4))

    signals = [f"{tag}={number}" for tag, number in point(p0, t0, dp0).items()]
    ours = explain(example.load(), "FE-102", signals)
    for name, flow in {
        "mass_flow": 3600 * mass,
        "actual_flow": 3600 * mass / density,
        "standard_flow": 3600 * mass / aga8(GAS_3, 101325, 273.15).density,
    }.items():
        assert ours["values"][name]["value"] == approx(flow.x, rel=1e-9)
        assert ours["values"][name]["u"] == approx(flow.u, rel=1e-5)
        assert {e["source"]: e["contribution"] for e in ours["budgets"][name]} == approx(
            {source: GTC.reporting.u_component(flow, x) for source, x in inputs.items()}, rel=1e-4
        )


def test_composition_acts_on_density_base_density_and_calorific_value_together(example):
    def flows():
        return example.reading("FE-102")["values"]

    example.set("meters.FE-102", jt_correction="none")
    plain = flows()
    example.set("gases.pipeline.composition", nitrogen=GAS_3["nitrogen"] + 0.0005)
    shifted = flows()
    example.set("gases.pipeline.composition", nitrogen=GAS_3["nitrogen"])
    example.set("gases.pipeline.composition_uncertainty", nitrogen=0.001)
    for name, flow in flows().items():
        # The budget leaves out what the composition does to κ and viscosity.
        added = math.sqrt(flow["u"] ** 2 - plain[name]["u"] ** 2)
        change = abs(shifted[name]["value"] - plain[name]["value"])
        assert added == approx(change, abs=2e-6 * flow["value"])


def test_the_compositions_uncertainty_is_the_same_by_model_and_exactly(example):
    example.set("gases.pipeline", composition_uncertainty={"C1": "0.2 %", "C3": 0.0002})
    by_model, exact = (example.reading(m, {"PDT-101": 190.0}) for m in ("FE-101", "FE-102"))
    for name, flow in exact["values"].items():
        assert by_model["values"][name]["u"] == approx(flow["u"], rel=1e-3)
