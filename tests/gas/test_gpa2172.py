import pytest
from pytest import approx

from flowd.api import InputError
from flowd.gas import gpa2172
from tests.support.oracles import aga8
from tests.support.stations import value
from tests.support.us import BTU_PER_FT3, PSI, assert_holds, btu_per_scf, cases, in_the_us, kelvin

CASES = cases("gpa2172")


def with_case(example, name, **keys):
    given = CASES[name]["input"]
    gas = {"composition": given["composition"], "calorific_method": "gpa2172"}
    water = given.get("water", "dry")
    gas["water"] = water if isinstance(water, str) else f"{water} lb/MMscf"
    if "c6_split" in given:
        gas["c6_plus_split"] = dict(zip(("C6", "C7", "C8"), given["c6_split"], strict=True))
    return in_the_us(example, gas, given["base_psia"]).set("gases.pipeline", **keys)


@pytest.mark.parametrize("name", CASES)
def test_the_check_cases_hold_from_a_station_file(example, name):
    gas = with_case(example, name).load().gases["pipeline"]
    found = gpa2172.heating(gas.as_stated.composition, gas.settings.water_basis, gas.base.pressure)
    figures = {
        "x_water": found.water,
        "molar_mass": found.molar_mass * 1000,
        "Z": found.z,
        "gross_ideal_Btu_ft3": found.ideal_gross / BTU_PER_FT3,
        "gross_real_Btu_ft3": found.real_gross / BTU_PER_FT3,
        "relative_density_ideal": found.ideal_relative_density,
        "relative_density_real": found.real_relative_density,
    }
    assert_holds(CASES[name], figures)


@pytest.mark.parametrize("equation", ["detail", "gerg2008"])
@pytest.mark.parametrize("name", ["gpa-saturated", "gpa-7-lb"])
def test_energy_has_the_z_that_made_the_volume(example, name, equation):
    given, reading = (
        CASES[name]["input"],
        with_case(example, name, equation=equation).reading("FE-201"),
    )
    z = aga8(given["composition"], given["base_psia"] * PSI, kelvin(60), equation).z
    assert btu_per_scf(reading) == approx(CASES[name]["expected"]["gross_ideal_Btu_ft3"] / z, 1e-7)


def test_water_is_taken_off_the_energy_and_not_off_the_volume(example):
    wet = with_case(example, "gpa-saturated").reading("FE-201")
    dry = example.set("gases.pipeline", water="dry").reading("FE-201")
    assert value(wet, "standard_flow") == value(dry, "standard_flow")
    assert value(wet, "energy_flow") / value(dry, "energy_flow") == approx(1 - 0.2564 / 14.65)
    assert (wet["base"]["water"], dry["base"]["water"]) == ("saturated", "dry")


@pytest.mark.parametrize(
    ("basis", "analysed", "taken_off"),
    [
        (None, 0.01, 0.01),
        ("dry", 0.01, 0.01),
        ("7 lb/MMscf", 0.01, 0.01),
        ("as_analysed", 0.01, 0.01),
        ("saturated", 0.01, 0.2564 / 14.73),
        ("saturated", 0.03, 0.03),
    ],
)
def test_water_that_an_analysis_shows_is_taken_off_once(example, basis, analysed, taken_off):
    composition = {"methane": 1 - analysed, "water": analysed}
    gas = {"composition": composition, "calorific_method": "gpa2172"}
    in_the_us(example, gas, 14.73).set("gases.pipeline", water="dry").set(
        "gases.pipeline", water=basis
    )
    z = aga8(composition, 14.73 * PSI, kelvin(60)).z
    methane = 1010.0 * 14.73 / 14.696  # Btu per ideal cubic foot, by GPA 2145.
    found = btu_per_scf(example.reading("FE-201", {"PT-201": 1.2, "TT-201": 50}))
    assert found == approx(methane * (1 - taken_off) / z, rel=1e-6)


@pytest.mark.parametrize(
    ("place", "keys", "words"),
    [
        ("gases.pipeline", {"water": "wet"}, 'use "dry", "saturated", "as_analysed"'),
        ("gases.pipeline", {"water": 7}, '"7 lb/MMscf"'),
        ("gases.pipeline", {"water": "7 lb/Mscf"}, "check number and unit"),
        ("gases.pipeline", {"calorific_method": None}, 'add calorific_method = "gpa2172"'),
        ("station", {"combustion_temperature": "25 degC"}, "holds at 60 degF only"),
        ("meters.FE-101", {"base_temperature": "15 degC"}, "holds at 60 degF only"),
    ],
)
def test_mistakes_name_their_cure(example, place, keys, words):
    with pytest.raises(InputError) as raised:
        with_case(example, "gpa-saturated").set(place, **keys).load()
    assert words in str(raised.value)
