from itertools import product

import numpy as np
import pytest
from pytest import approx

from flowd.api import InputError
from flowd.gas import BaseConditions, Equation, as_vector, describe, fluid, gross, iso6976
from flowd.replay import explain
from tests.support.oracles import aga8
from tests.support.stations import having, value, verdict
from tests.support.us import (
    AMARILLO,
    BTU_PER_FT3,
    PSI,
    US,
    assert_holds,
    btu_per_scf,
    cases,
    in_the_us,
    kelvin,
)

US_BASE = BaseConditions(14.73 * PSI, kelvin(60), kelvin(60))
METHOD_1 = {k: v for k, v in AMARILLO.items() if k != "nitrogen"} | {
    "calorific_value": "1034.85 Btu/scf"
}


def by_method(method, name):
    gas = US["gases"][name]
    figures = {"relative_density": gas["relative_density"], "carbon_dioxide": gas["x_co2"]}
    if method == 1:
        figures["calorific_value"] = gas["heating_value_Btu_ft3"] * BTU_PER_FT3
    else:
        figures["nitrogen"] = gas["x_n2"]
    struct = describe.by_gross_figures(figures, US_BASE, US_BASE).struct
    struct.u_equation = 0.0005
    return struct


@pytest.mark.parametrize("name", US["gases"])
@pytest.mark.parametrize("method", [1, 2])
def test_z_is_that_of_the_reports_tables(method, name):
    gas, rows = by_method(method, name), having(US["z"], method=method, gas=name)
    assert len(rows) == 4
    for row in rows:
        found = [fluid.state_at(gas, psia * PSI, kelvin(row["t_F"])).z for psia in US["p_psia"]]
        assert found == approx(row["z"], rel=5e-6)


@pytest.mark.parametrize("case", cases("gross_si").values(), ids=cases("gross_si"))
def test_nists_check_values_at_other_reference_conditions(case):
    given = case["input"]
    reference = BaseConditions(given["pd_kPa"] * 1e3, given["Td_K"], given["Th_K"])
    third = {"nitrogen": given.get("x_n2")}
    if given["method"] == 1:
        third = {"calorific_value": given["Hv_MJ_m3"] * 1e6}
    figures = {"relative_density": given["relative_density"], "carbon_dioxide": given["x_co2"]}
    gas = describe.by_gross_figures(figures | third, US_BASE, reference).struct
    density = fluid.state_at(gas, given["p_kPa"] * 1e3, given["T_K"]).density
    found = {
        "molar_density_mol_dm3": density / gas.mixture.virial.molar_mass,
        "Hv_MJ_m3": gross.calorific_value(gas.mixture.virial, reference) / 1e6,
    }
    assert_holds(case, found)


def test_nists_check_values_from_an_analysis():
    case = cases("gross_composition")["nist-composition"]
    x = as_vector(case["input"]["composition"])
    gas = describe.by_composition(x, US_BASE, Equation.GROSS).struct
    state, virial = fluid.state_at(gas, 10e6, 300.0), gas.mixture.virial
    found = {
        "Z": state.z,
        "molar_density_mol_dm3": state.density / virial.molar_mass,
        "molar_mass": virial.molar_mass,
        "H_kJ_mol": virial.heating_value,
    }
    assert_holds(case, found)


@pytest.mark.parametrize("name", US["gases"])
@pytest.mark.parametrize("method", [1, 2])
def test_u_holds_the_density_by_detail_and_by_gerg(method, name):
    gas, composition = by_method(method, name), US["gases"][name]["composition"]
    for at in ((3e5, 300.0), (4e6, 275.0), (8.2e6, 275.0), (8.2e6, 325.0)):
        state = fluid.state_at(gas, *at)
        expanded = 2 * fluid.equation_uncertainty(gas, state)
        assert 0.001 <= expanded < 0.012
        for equation in ("detail", "gerg2008"):
            true = aga8(composition, *at, equation)
            assert state.density == approx(true.density, rel=expanded)
            assert state.isentropic_exponent == approx(true.isentropic_exponent, rel=0.005)


@pytest.mark.parametrize(("nitrogen", "carbon_dioxide"), [(0.48, 0), (0, 0.28), (0.25, 0.15)])
def test_u_holds_for_the_leanest_gases_of_its_range(nitrogen, carbon_dioxide):
    composition = {"nitrogen": nitrogen, "carbon_dioxide": carbon_dioxide, "ethane": 0.03}
    composition["methane"] = 1 - sum(composition.values())
    normal = iso6976.properties(as_vector(composition), iso6976.NORMAL)
    figures = {"relative_density": normal.relative_density, "carbon_dioxide": carbon_dioxide}
    for third in ({"nitrogen": nitrogen}, {"calorific_value": normal.gross_per_volume}):
        reference = BaseConditions(101325.0, 273.15, 298.15)
        gas = describe.by_gross_figures(figures | third, US_BASE, reference).struct
        gas.u_equation = 0.0005
        for at, equation in product(product((1e6, 8.2e6), (275.0, 325.0)), ("detail", "gerg2008")):
            state, true = fluid.state_at(gas, *at), aga8(composition, *at, equation)
            expanded = 2 * fluid.equation_uncertainty(gas, state)
            assert state.density == approx(true.density, rel=expanded)


@pytest.mark.parametrize(
    ("gas", "psia"),
    [(METHOD_1, 14.73), (AMARILLO | METHOD_1, 14.73), (AMARILLO | METHOD_1, 15.025)],
)
def test_energy_is_volume_times_the_entered_value_whatever_the_base(example, gas, psia):
    in_the_us(example, gas | {"reference_pressure": "14.73 psia"}, psia)
    assert example.load().warnings == ()
    real_gas = {14.73: 1, 15.025: 0.997772692 / 0.99772809}[psia]
    expected = 1034.85 * psia / 14.73 * real_gas
    assert btu_per_scf(example.reading("FE-201")) == approx(expected, rel=1e-8)


def test_an_estimated_calorific_value_is_less_certain(example):
    def u_of_calorific_value(gas):
        point = explain(in_the_us(example, gas).load(), "FE-201", POINT)
        [entry] = having(point["budgets"]["energy_flow"], source="calorific_value")
        assert btu_per_scf(point) == approx(1034.85, rel=5e-4)
        return entry["contribution"] / value(point, "energy_flow")

    assert u_of_calorific_value(METHOD_1) < 0.0003 < 0.002 < u_of_calorific_value(AMARILLO)
    assert "add calorific_value" in " ".join(example.load().gases["pipeline"].advice())


POINT = ["PT-201=60", "TT-201=10", "FT-201=250"]


def test_a_figures_uncertainty_reaches_the_budget_and_monte_carlo(example):
    def mass(**keys):
        point = explain(in_the_us(example, AMARILLO | keys).load(), "FE-201", POINT, draws=20_000)
        return point, value(point)

    point, usual = mass(
        nitrogen_uncertainty="0.01",
        relative_density_uncertainty="0.5 %",
        carbon_dioxide_uncertainty=0,
    )
    moved = mass(nitrogen=0.031284 + 0.005)[1], mass(relative_density=0.608657 * 1.0025)[1]
    [entry] = having(point["budgets"]["mass_flow"], source="composition")
    assert entry["contribution"] == approx(np.hypot(*np.subtract(moved, usual)), rel=0.02)
    for name, drawn in point["monte_carlo"]["values"].items():
        assert drawn["u"] == approx(point["values"][name]["u"], rel=0.03)


@pytest.mark.parametrize(
    ("change", "is_good"),
    [
        ({"PT-201": 82.7, "TT-201": 0.0}, True),
        ({"PT-201": 82.8}, False),
        ({"TT-201": -0.1}, False),
        ({"TT-201": 54.5}, False),
    ],
)
def test_a_state_beyond_its_range_is_flagged(example, change, is_good):
    flags = in_the_us(example, AMARILLO).reading("FE-201", change)["flags"]
    assert ("state_out_of_range" not in flags) == is_good


@pytest.mark.parametrize(
    ("gas", "words"),
    [
        (AMARILLO | {"relative_density": 0.75}, "calorific value in Btu/scf is 12"),
        (AMARILLO | {"relative_density": 0.56}, "leaner than methane"),
        (AMARILLO | {"calorific_value": "1100 Btu/scf"}, "+6.3% from what its other figures"),
        ({"equation": "gross", "composition": {"C1": 99, "H2S": 1}}, "hydrogen_sulfide is 0.01"),
    ],
)
def test_a_gas_beyond_its_range_is_never_good(example, gas, words):
    assert verdict(in_the_us(example, gas).reading("FE-201")) == ("uncertain", ["gas_out_of_range"])
    assert words in (warning := example.load().warnings[0])
    assert 'equation = "detail"' in warning


def test_method_1_takes_pure_methane(example):
    methane = {"relative_density": 0.5548, "carbon_dioxide": 0, "calorific_value": "1014.3 Btu/scf"}
    reading = in_the_us(example, METHOD_1 | methane).reading("FE-201")
    assert reading["quality"] == "good"
    assert reading["details"]["z"] == approx(aga8({"methane": 1}, 26e5, 283.15).z, rel=5e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"nitrogen": None}, "for method 1, or nitrogen"),
        ({"equation": None}, 'equation = "gross"'),
        ({"nitrogen": 3.128}, 'write per cent like "1.5 %"'),
        ({"nitrogen": 0.3}, "leaner than methane"),
        ({"relative_density": 60.87}, "no natural gas"),
        ({"nitrogen": None, "calorific_value": "1200 Btu/scf"}, "% of nitrogen"),
        ({"nitrogen": None, "calorific_value": "1035 MJ/m3"}, "no natural gas"),
        ({"calorific_value_uncertainty": "1 %"}, "needs calorific_value"),
        ({"reference_pressure": "14.73 psig"}, "is a gauge pressure"),
        ({"hydrogen": "1 %"}, "hydrogen: unknown key"),
    ],
)
def test_mistakes_name_their_cure(example, keys, words):
    with pytest.raises(InputError) as raised:
        in_the_us(example, AMARILLO).set("gases.pipeline", **keys).load()
    assert words in str(raised.value)


def test_an_unstated_reference_pressure_that_is_not_the_base_gets_a_warning(example):
    [warning] = in_the_us(example, AMARILLO, 14.65).load().warnings
    assert "reference_pressure is taken as 101.56 kPa (14.73 psia)" in warning


def test_an_analyser_can_give_the_figures(example):
    expected = in_the_us(example, AMARILLO | {"nitrogen_uncertainty": 0.001}).reading("FE-201")[
        "values"
    ]
    example.set("gases.pipeline", nitrogen="1 %")
    example.set("signals.N2", device="skid", address=100, type="float32", unit="%")
    example.set("gases.pipeline.analyser", signals={"nitrogen": "N2"})
    rows = [{"N2": percent} for percent in (3.1284, -1, 100)]
    for reading in example.run("FE-201", *rows):
        assert reading["values"]["mass_flow"] == approx(expected["mass_flow"])
    rejected = having(example.periods_and_alarms(rows)[1], type="analysis_rejected")
    assert [each["cause"] for each in rejected] == ["implausible"]
    with pytest.raises(InputError, match="GROSS takes no hydrogen"):
        example.set("gases.pipeline.analyser", signals={"hydrogen": "N2"}).load()
