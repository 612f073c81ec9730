import pytest
from pytest import approx

from flowd.gas.components import as_vector
from flowd.inputs.errors import InputError
from tests.support.stations import STANDARDS, value

SPLIT = {"C6": 47, "C7": 35, "C8": 17}
FIGURES = {
    "equation": "sgerg88",
    "calorific_value": "40.66 MJ/m3",
    "relative_density": 0.581,
    "carbon_dioxide": "0.6 %",
}


def with_gas(example, **table):
    example.document["gases"]["pipeline"] = table
    return example


def test_components_go_by_the_names_that_people_write(example):
    written = {"CH4": 90, "N₂": 2, "co2": 1, "C2": 4, "Propane": 1.5, "i-C4": 0.3, "nC4": 0.2}
    gas = with_gas(
        example, composition=written | {"neo C5": 0.01, "C6+": 0.99}, c6_plus_split=SPLIT
    )
    expected = {
        **{"methane": 90, "nitrogen": 2, "carbon_dioxide": 1, "ethane": 4, "propane": 1.5},
        **{"isobutane": 0.3, "n_butane": 0.2, "neopentane": 0.01},
        **{"n_hexane": 0.47, "n_heptane": 0.35, "n_octane": 0.17},
    }
    assert gas.load().gases["pipeline"].as_stated.composition == approx(as_vector(expected) / 100)


def test_neopentane_has_its_own_heat_and_the_density_of_n_pentane(example):
    annex_d = STANDARDS["iso6976_examples"][2]
    example.set("station", combustion_temperature="15 degC")
    x, expected = dict(annex_d["mole_fractions"]), annex_d["expected"]
    reading = with_gas(example, composition=x).reading("FE-201")
    per_mass = value(reading, "energy_flow") / value(reading)
    assert per_mass == approx(expected["gross_MJ_m3"] / expected["density_kg_m3"], rel=7e-6)
    x["n_pentane"] += x.pop("neopentane")
    lumped = with_gas(example, composition=x).reading("FE-201")
    assert value(lumped) == approx(value(reading), rel=1e-12)
    assert value(lumped, "energy_flow") > value(reading, "energy_flow") * (1 + 1e-5)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"composition": {"C1": 99, "ethene": 1}}, "composition.ethene: unknown component"),
        ({"composition": {"C1": 99, "C4": 1}}, "write iC4 or nC4"),
        ({"composition": {"C1": 99, "C9+": 1}}, '"C9\\+": unknown component'),
        ({"composition": {"C1": 50, "CH4": 100}}, "C1 and CH4 are the same component"),
        ({"composition": {"C1": 99.9, "C6+": 0.1}}, "C6\\+ needs its split"),
        ({"composition": {"C1": 100}, "c6_plus_split": {"C3": 1}}, "propane is no part of C6"),
        ({"composition": {"C1": 100}, "c6_plus_split": {"C6": 60}}, "adds up to 60"),
        ({"composition": {"C10": 1}, "equation": "gerg2008"}, "not a gas at the base conditions"),
        ({"composition": {"H2": 1}, "equation": "sgerg88"}, "SGERG-88 takes"),
        (FIGURES | {"carbon_dioxide": 0.6}, 'write per cent like "1.5 %"'),
        (FIGURES | {"calorific_value": 40.66}, "a unit is needed for a calorific value"),
        (FIGURES | {"calorific_value": "40.66 kWh/m3"}, "SGERG-88 takes 20 to 48"),
        (FIGURES | {"calorific_value": "47 MJ/m3"}, "no natural gas has these figures"),
        (FIGURES | {"relative_density": 58.1, "metering_temperature": "15 degC"}, "58.1"),
        (FIGURES | {"metering_temperature": "10 degC"}, "no data at this temperature"),
        ({k: v for k, v in FIGURES.items() if k != "equation"}, 'equation = "sgerg88"'),
    ],
)
def test_a_mistake_is_named_with_its_mend(example, table, words):
    with pytest.raises(InputError, match=f"gases.pipeline.*{words}|{words}") as refusal:
        with_gas(example, **table).load()
    assert len(refusal.value.problems) == 1
