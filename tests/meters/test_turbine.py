import math

import GTC
import numpy as np
import pytest
from pytest import approx

from flowd.errors import InputError
from flowd.lab import turbine
from tests.support.oracles import aga8
from tests.support.stations import GAS_3, value, verdict

FLOWS = [60, 90, 135, 200, 300, 450, 670, 1000]


def true_k(gas, flow, friction):
    """A NIM-2015 curve, for a flow in m³/h."""
    log = GTC.log(reynolds(gas, flow))
    return (
        1900 + 4 * log - 0.05 * log**2 + 700 / log - 900 / log**2 - friction / (gas.density * flow)
    )


def reynolds(gas, flow):
    return 4 * gas.density * flow / 3600 / (math.pi * gas.viscosity * 0.15)


def calibrate(
    example, friction=3000, pressures=(20, 37), flows=FLOWS, noise=0.0, certificate=False
):
    rng, lines = np.random.default_rng(3), ["flow [m3/h],density [kg/m3],reynolds,k_factor [1/m3]"]
    if certificate:
        lines = ["flow [m3/h],pressure [barg],temperature [degC],error [%]"]
    for bara in pressures:
        gas = aga8(GAS_3, bara * 1e5, 283.15)
        for flow in flows:
            k = true_k(gas, flow, friction) * (1 + rng.normal(0, noise))
            cells = (bara - 1.01325, 10, (k / 2000 - 1) * 100)
            cells = cells if certificate else (gas.density, reynolds(gas, flow), k)
            lines.append(",".join(map(str, (flow, *cells))))
    (example.folder / "turbine.csv").write_text("\n".join(lines))


@pytest.mark.parametrize("certificate", [False, True])
@pytest.mark.parametrize(("curve", "friction"), [("nim2015", 3000), ("nim2014", 0), ("auto", 3000)])
def test_a_known_curve_gives_back_the_flow_between_its_points(
    example, curve, friction, certificate
):
    calibrate(example, friction, certificate=certificate)
    gas = aga8(GAS_3, 26e5, 283.15)
    k = true_k(gas, 111, friction)
    reading = example.set("meters.FE-201", curve=curve).reading(
        "FE-201", {"FT-201": 111 * k / 3600}
    )
    assert verdict(reading) == ("good", [])
    assert value(reading, "actual_flow") == approx(111, rel=1e-8)
    assert value(reading) == approx(111 * gas.density, rel=1e-8)
    assert reading["details"]["k_factor"] == approx(k, rel=1e-8)


def test_frequency_indicated_flow_and_pulses_give_the_same_flow(example):
    expected = value(example.reading("FE-201", {"FT-201": 250.0}))
    example.set("meters.FE-201", frequency=None, flow="FT-201").set("signals.FT-201", unit="m3/h")
    assert value(example.reading("FE-201", {"FT-201": 250 * 3600 / 2000})) == approx(expected)
    example.set("meters.FE-201", flow=None).with_counter()
    assert value(example.run("FE-201", {"FT-201": 1000}, {"FT-201": 1250})[1]) == approx(expected)


@pytest.mark.parametrize("frequencies", [(1.0, 10.0), (1500.0, 2500.0)])
def test_outside_the_calibration_the_factor_is_held_and_flagged(example, frequencies):
    near, far = example.run("FE-201", *({"FT-201": f} for f in frequencies))
    assert verdict(near) == verdict(far) == ("uncertain", ["outside_calibration"])
    assert near["details"]["k_factor"] == far["details"]["k_factor"] == approx(1995, abs=7)


@pytest.mark.parametrize(
    ("frequency", "expected", "flow"),
    [
        (0.0, ("good", []), 0),
        (-5.0, ("uncertain", ["reverse_flow"]), 0),
        (1e6, ("bad", ["impossible_input"]), None),
    ],
)
def test_a_stopped_a_reversed_and_a_supersonic_rotor(example, frequency, expected, flow):
    reading = example.reading("FE-201", {"FT-201": frequency})
    assert (verdict(reading), value(reading)) == (expected, flow)


def test_a_curve_from_one_pressure_is_not_trusted_at_another(example):
    calibrate(example, pressures=[20], noise=4e-4)
    same, other = example.run(
        "FE-201", *({"PT-201": p, "FT-201": 15000 / p / 10} for p in (20, 100))
    )
    assert verdict(same) == ("good", [])
    assert verdict(other) == ("uncertain", ["curve_undetermined"])


@pytest.mark.parametrize("form", ["table", "certificate"])
@pytest.mark.parametrize(("bara", "flow"), [(37, 40), (13, 1500), (100, 100), (8, 400)])
def test_volume_flow_and_density_are_bounded_where_reynolds_is_not(example, form, bara, flow):
    calibrate(example, friction=0)
    example.set("meters.FE-201", curve="nim2014")
    if form == "certificate":
        found = turbine.summary(turbine.assess(example.load().meters["FE-201"]))
        example.set("meters.FE-201", **found["certificate"], calibration=None)
    reading = example.reading("FE-201", {"PT-201": bara, "FT-201": flow / 1.8})
    low, high = example.load().meters["FE-201"].prepared.parameters.curve.reynolds_range
    assert low < reading["details"]["reynolds"] < high
    assert verdict(reading) == ("uncertain", ["outside_calibration"])


def test_a_certificate_without_flows_or_densities_is_bounded_by_the_meters_size(example):
    certificate = turbine.summary(turbine.assess(example.load().meters["FE-201"]))["certificate"]
    del certificate["flow_range"], certificate["density_range"]
    example.set("meters.FE-201", **certificate, calibration=None)
    usual, racing = example.run("FE-201", {}, {"PT-201": 8.0, "FT-201": 4300 / 1.8})
    assert verdict(usual) == ("good", [])
    assert verdict(racing) == ("uncertain", ["outside_calibration"])
    flows, densities = example.load().warnings
    assert "flow_range is missing" in flows
    assert "density_range is missing" in densities


def test_auto_passes_over_a_curve_that_one_pressure_leaves_open(example):
    calibrate(example, pressures=[20], friction=30_000)  # NIM-2015 fits these without scatter.
    meter = example.set("meters.FE-201", curve="auto").load().meters["FE-201"]
    assert meter.prepared.summary.startswith("nim2014")
    assert "do not determine nim2015" in turbine.summary(turbine.assess(meter))["reason"]


def test_a_scatter_from_few_points_raises_the_coverage_factor(example):
    calibrate(example, pressures=[26], flows=FLOWS[1:], noise=3e-3)
    example.set("meters.FE-201", curve="nim2014", calibration_uncertainty="0.001 %")
    flow = example.reading("FE-201")["values"]["actual_flow"]
    assert flow["k"] == approx(4.303, rel=0.02)  # Student's t for two degrees of freedom.


@pytest.mark.parametrize("flows", [FLOWS[:6], [100] * 8])
def test_points_that_cannot_determine_the_curve_are_refused(example, flows):
    calibrate(example, pressures=[20], flows=flows)
    with pytest.raises(InputError, match=r"turbine\.csv: its \d points do not determine .* give 7"):
        example.load()


def test_a_table_that_contradicts_the_nominal_factor_is_refused(example):
    with pytest.raises(InputError, match=r"turbine\.csv: line 2: .* far from the nominal"):
        example.set("meters.FE-201", k_factor="2000 1/ft3").load()


def test_the_budget_agrees_with_gtc(example):
    calibrate(example)
    example.set("signals.FT-201", uncertainty=["0.02 %", "0.05 Hz"])
    gas = aga8(GAS_3, 26e5, 283.15)
    frequency = GTC.ureal(50, math.hypot(0.01, 0.05) / 2)
    gas.density *= GTC.ureal(1, 0.0005) + gas.density_by_temperature * GTC.ureal(0, 0.03)
    gas.density *= 1 + gas.density_by_pressure * GTC.ureal(0, 26e5 * 0.0003)
    flow, calibration = 90, GTC.ureal(1, 0.00095)
    for _ in range(8):
        flow = 3600 * frequency / (true_k(gas, flow, 3000) * calibration)

    ours = example.reading("FE-201", {"FT-201": 50.0})["values"]
    assert ours["actual_flow"]["u"] == approx(flow.u, rel=1e-5)
    assert ours["mass_flow"]["u"] == approx((flow * gas.density).u, rel=1e-5)
    assert ours["mass_flow"]["U"] == 2 * ours["mass_flow"]["u"]
