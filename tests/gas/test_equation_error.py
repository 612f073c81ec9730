import pytest

from flowd.gas import fluid
from tests.support.oracles import aga8
from tests.support.stations import GAS_3, verdict

RICH = {"methane": 0.78, "ethane": 0.13, "propane": 0.06, "n_butane": 0.01, "nitrogen": 0.02}
SOUR = {"methane": 0.7, "ethane": 0.08, "carbon_dioxide": 0.07, "hydrogen_sulfide": 0.15}
WITH_HELIUM = {
    "methane": 0.828,
    "n_butane": 0.012,
    "ethane": 0.08,
    "propane": 0.034,
    "nitrogen": 0.042,
    "helium": 0.004,
}


def gas_of(example, composition, equation="detail"):
    example.set("gases.pipeline", composition=composition, equation=equation)
    return example.load().gases["pipeline"]


def expanded(gas, *state):
    return 2 * fluid.equation_uncertainty(gas.struct, fluid.state_at(gas.struct, *state))


@pytest.mark.parametrize(
    ("composition", "equation"), [(RICH, "detail"), (SOUR, "detail"), (WITH_HELIUM, "sgerg88")]
)
def test_u_grows_to_hold_the_density_by_gerg(example, composition, equation):
    gas = gas_of(example, composition, equation)
    for state in ((2e5, 300.0), (4e6, 290.0), (9.8e6, 287.0), (11.5e6, 333.0)):
        true = aga8(composition, *state, "gerg2008").density
        assert abs(fluid.state_at(gas.struct, *state).density / true - 1) < expanded(gas, *state)
    assert expanded(gas, 2e5, 300.0) < 0.0012 < expanded(gas, 9.8e6, 287.0)
    assert example.reading("FE-102", {"TT-101": 30.0})["quality"] == "good"
    assert 'equation = "gerg2008"' in " ".join(gas.warnings() + gas.advice())


def test_an_ordinary_gas_keeps_the_standards_figure_and_needs_no_advice(example):
    gas = gas_of(example, GAS_3)
    assert expanded(gas, 6e6, 283.0) == 0.001
    assert gas.advice() == []


def test_gerg_is_less_sure_near_a_critical_point(example):
    gas = gas_of(example, {"carbon_dioxide": 1}, "gerg2008")
    assert expanded(gas, 1e6, 315.0) == 0.001
    assert expanded(gas, 8.5e6, 315.0) > 0.005


def test_a_gas_that_detail_is_not_made_for_is_never_good(example):
    gas_of(example, {"methane": 0.9, "helium": 0.1})
    assert verdict(example.reading("FE-102")) == ("uncertain", ["gas_out_of_range"])
    assert "helium is 0.1, outside 0 to 0.03" in example.load().warnings[0]
