import numpy as np
import pygerg
import pytest
from pytest import approx

from flowd.gas import as_vector, describe, fluid, iso6976, sgerg
from flowd.replay import explain
from tests.support.oracles import aga8
from tests.support.stations import STANDARDS, having, value, verdict

NORMAL = describe.BaseConditions(101325.0, 273.15, 298.15)
STATES = [(at["p_bar"] * 1e5, at["t_C"] + 273.15) for at in STANDARDS["iso12213_2_conditions"]]
each_gas = pytest.mark.parametrize("name", STANDARDS["iso12213_3_gases"])


def composition(name):
    return STANDARDS["iso12213_2_gases"][name]["mole_fractions"]


def figures_of(name, conditions=iso6976.NORMAL):
    """Unrounded, unlike those that the standard prints."""
    found, x = iso6976.properties(as_vector(composition(name)), conditions), composition(name)
    return sgerg.Figures(
        found.gross_per_volume, found.relative_density, x["carbon_dioxide"], x.get("hydrogen", 0.0)
    )


@each_gas
def test_iso_12213_3_annex_c(name):
    *figures, expected = STANDARDS["iso12213_3_gases"][name].values()
    gas = describe.by_figures(sgerg.Figures(figures[0] * 1e6, *figures[1:]), NORMAL).struct
    assert [fluid.state_at(gas, *state).z for state in STATES] == approx(expected, abs=1e-5)
    assert gas.base_density == approx(figures[1] * 1.292923, rel=1e-5)
    assert gas.base_density * gas.calorific_value == approx(figures[0] * 1e6, rel=1e-5)


def test_z_and_refusals_agree_with_pygerg():
    refused = 0
    lows, highs = (20, 0.55, 0, 0, 1, -10), (48, 0.9, 0.3, 0.1, 120, 65)
    for heat, d, co2, h2, bar, celsius in np.random.default_rng(0).uniform(lows, highs, (400, 6)):
        figures = sgerg.Figures(heat * 1e6, d, co2, h2)
        try:
            _, z, _ = pygerg.sgerg(co2, heat, d, h2, bar, celsius)
        except (ValueError, RuntimeError):
            refused += 1
            with pytest.raises(ValueError, match="no natural gas"):
                sgerg.check_limits(figures)
        else:
            sgerg.check_limits(figures)
            _, ours = sgerg.density_and_z(sgerg.characterise(figures), bar * 1e5, celsius + 273.15)
            assert ours == approx(z, abs=1e-5)
    assert 50 < refused < 350


@each_gas
def test_the_equivalent_composition_has_the_real_gass_caloric_properties(name):
    gas = describe.by_figures(figures_of(name), NORMAL).struct
    for state in STATES:
        ours, real = fluid.state_at(gas, *state), aga8(composition(name), *state)
        assert ours.isentropic_exponent == approx(real.isentropic_exponent, rel=0.01)
        assert ours.joule_thomson == approx(real.joule_thomson, rel=0.01)
        assert fluid.viscosity_at(gas, ours) == approx(real.viscosity, rel=0.01)


def with_figures(example, figures, **keys):
    example.document["gases"]["pipeline"] = {
        **figures._asdict(),
        "calorific_value": f"{figures.calorific_value} J/m3",
        "equation": "sgerg88",
        **keys,
    }
    return example


@each_gas
def test_flow_by_four_figures_is_near_flow_by_composition(example, name):
    rows = [
        {"PT-101": p / 1e5 - 1.01325, "PT-201": p / 1e5, "TT-101": t - 273.15, "TT-201": t - 273.15}
        for p, t in STATES
    ]

    def flows():
        readings = [example.run(meter, *rows) for meter in ("FE-101", "FE-201")]
        assert {(r["quality"], r["details"]["jt_method"]) for r in readings[0]} == {
            ("good", "gmdh")
        }
        return np.array(
            [
                [[value(r, f) for r in own] for f in ("standard_flow", "energy_flow")]
                for own in readings
            ]
        )

    example.set("gases.pipeline", composition=composition(name))
    by_composition = flows()
    with_figures(example, figures_of(name))
    differences = flows() / by_composition - 1
    for bar, own in ((60, differences[..., :5]), (120, differences[..., 5:])):
        print(
            "{} at {} bar: orifice {:.3%}, turbine {:.3%}".format(
                name, bar, *abs(own).max(axis=(1, 2))
            )
        )
    # The standards' own tables differ this much, for figures that they round to three digits.
    z_detail, z_sgerg = (STANDARDS[f"iso12213_{n}_gases"][name]["Z_at_conditions"] for n in (2, 3))
    in_density = np.divide(z_detail, z_sgerg) - 1
    assert differences[0, 0] == approx(in_density / 2, abs=5e-4)
    assert differences[1, 0] == approx(in_density, abs=1e-3)


def test_above_10_mpa_the_equations_least_uncertainty_doubles(example):
    station = example.set("gases.pipeline", composition={"C1": 1}, equation="sgerg88").load()
    for bar, expected in ((99, 0.0005), (101, 0.001)):
        point = explain(station, "FE-201", [f"PT-201={bar}", "TT-201=10", "FT-201=100"])
        [entry] = having(point["budgets"]["mass_flow"], source="equation_of_state")
        assert entry["contribution"] / value(point) == approx(expected, rel=0.01)


def test_figures_at_15_degrees_give_the_same_gas(example):
    normal = with_figures(example, figures_of("gas3")).reading("FE-201")
    at_15 = figures_of("gas3", iso6976.ReferenceConditions(1, 1))
    with_figures(example, at_15, metering_temperature="15 degC", combustion_temperature="15 degC")
    assert example.load().warnings == ()
    for name in normal["values"]:
        assert value(example.reading("FE-201"), name) == approx(value(normal, name), rel=2e-5)


def test_figures_of_unstated_reference_get_a_warning(example):
    example.set("station", base_temperature="15 degC")
    warnings = with_figures(example, figures_of("gas1")).load().warnings
    assert "metering_temperature is taken as 0 degC" in warnings[0]


def test_a_stated_uncertainty_of_the_calorific_value_reaches_the_energy(example):
    def u_energy(**keys):
        flow = with_figures(example, figures_of("gas1"), **keys).reading("FE-101")["values"]
        return flow["energy_flow"]["u"] / flow["energy_flow"]["value"]

    def energy(scale):
        heat, *others = figures_of("gas1")
        reading = with_figures(example, sgerg.Figures(heat * scale, *others)).reading("FE-101")
        return value(reading, "energy_flow")

    stated, exact = (u_energy(calorific_value_uncertainty=u) for u in ("0.4 %", 0))
    added = np.sqrt(stated**2 - exact**2)
    assert added == approx(energy(1.002) / energy(1) - 1, rel=0.01)


@pytest.mark.parametrize("meter", ["FE-101", "FE-102", "FE-201", "FE-301"])
def test_every_kind_of_meter_takes_every_equation(example, meter):
    usual = example.reading(meter)
    for equation in ("gerg2008", "sgerg88"):
        reading = example.set("gases.pipeline", equation=equation).reading(meter)
        assert verdict(reading) == ("good", [])
        assert reading["details"]["density"] != usual["details"]["density"]
        for name in usual["values"]:
            assert value(reading, name) == approx(value(usual, name), rel=0.001)


def test_beyond_its_ranges_it_is_never_good(example):
    with_figures(example, figures_of("gas1"))
    assert "state_out_of_range" in example.reading("FE-102", {"PT-101": 125.0})["flags"]
    with_figures(example, sgerg.Figures(28e6, 0.7, 0.02, 0.0))
    assert verdict(example.reading("FE-102")) == ("uncertain", ["gas_out_of_range"])
