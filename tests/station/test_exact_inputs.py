import json

import pytest
from pytest import approx

from flowd.replay import explain
from tests.support.peers import flowd
from tests.support.stations import GAS_3, value


def explained(example, meter, **signals):
    tags = {"FE-101": ("PT-101", "TT-101", "PDT-101"), "FE-201": ("PT-201", "TT-201", "FT-201")}
    point = zip(tags[meter], (signals.get("pressure", 20), 10, 30), strict=True)
    found = explain(example.load(), meter, [f"{tag}={number}" for tag, number in point])
    return found, found["taken_as_exact"]


def test_the_cost_of_a_fixed_atmosphere_is_what_weather_does_to_the_flow(example):
    usual, exact = explained(example, "FE-101", pressure=4)
    example.set("station", atmospheric_pressure="102.825 kPa")
    moved = value(explained(example, "FE-101", pressure=4)[0]) / value(usual) - 1
    assert exact["atmospheric_pressure"]["percent"] == approx(100 * moved, rel=0.06)
    example.set("station", atmospheric_pressure_uncertainty="3 kPa")
    assert "atmospheric_pressure" not in explained(example, "FE-101")[1]
    assert "atmospheric_pressure" not in explained(example, "FE-201")[1]


@pytest.mark.parametrize("meter", ["FE-101", "FE-201"])
def test_the_cost_of_a_stated_composition_is_what_a_richer_gas_does(example, meter):
    usual, exact = explained(example, meter)
    step = sum(GAS_3.values()) / 100
    richer = GAS_3 | {"methane": GAS_3["methane"] - step, "ethane": GAS_3["ethane"] + step}
    other, _ = explained(example.set("gases.pipeline", composition=richer), meter)
    moved = (value(other, name) / value(usual, name) - 1 for name in usual["values"])
    *_, standard, energy = map(abs, moved)
    assert exact["composition"]["percent"] == approx(100 * max(standard, energy), rel=0.03)
    example.set("gases.pipeline", composition_uncertainty=dict.fromkeys(GAS_3, "1 %"))
    assert not any("composition" in name for name in explained(example, meter)[1])


def test_an_uncertainty_that_is_stated_as_zero_is_named(example):
    example.set("signals.TT-101", uncertainty="0 K")
    example.set("meters.FE-101", bore_diameter_uncertainty="0 %", jt_correction="none")
    named = explained(example, "FE-101")[1].keys()
    assert named >= {"temperature (TT-101)", "bore_diameter", "downstream temperature"}


def test_check_names_them_in_words_and_in_json(example):
    assert "atmospheric_pressure: weather" in flowd("check", example.write()).stdout
    found = json.loads(flowd("check", example.path, "--json").stdout)["taken_as_exact"]
    assert {"liquid_density", "calibration", "composition"} <= found["FE-301"].keys()
