import csv
import json
import math
import os
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from flowd.gas import detail, ranges
from flowd.gas.components import COMPONENTS, as_vector
from tests.support.oracles import aga8
from tests.support.stations import DATA, GAS_3

STANDARDS = json.loads((DATA / "gas_standards.json").read_text())
NIST_GASES = Path(os.getenv("FLOWD_NIST_GASES", DATA.parents[2] / "shared/data/nist_gases.csv"))
STATES = [(p * 1e6, t) for p in (0.101325, 1.0, 4.0, 8.0, 12.0) for t in (263.0, 290.0, 338.0)]


def mixture(composition):
    x = as_vector(composition)
    return detail.mixture(x / x.sum())


def assert_agrees_with_pyaga8(composition):
    mix = mixture(composition)
    for pressure, temperature in STATES:
        ours, theirs = (
            detail.solve(mix, pressure, temperature),
            aga8(composition, pressure, temperature),
        )
        assert ours.solved
        for name in vars(theirs).keys() & ours._fields:
            assert getattr(ours, name) == approx(getattr(theirs, name), rel=1e-9, abs=0), name


def test_nist_check_point():
    point = STANDARDS["nist_check_point"]
    expected, mix = point["expected"], mixture(point["mole_fractions"])
    state = detail.solve(mix, point["p_kPa"] * 1000.0, float(point["T_K"]))
    molar_density = state.density / mix.molar_mass / 1000
    dp_drho = 1 / (state.density_by_pressure * 1000 * molar_density)
    ours = {
        "molar_mass_g_mol": mix.molar_mass * 1000,
        "density_mol_dm3": molar_density,
        "Z": state.z,
        "dp_drho_kPa_dm3_mol": dp_drho,
        "dp_dT_kPa_K": -state.density_by_temperature * molar_density * dp_drho,
        "h_J_mol": detail.enthalpy(mix, state),
        "speed_of_sound_m_s": math.sqrt(state.isentropic_exponent * state.pressure / state.density),
        "joule_thomson_K_kPa": state.joule_thomson * 1000,
        "isentropic_exponent": state.isentropic_exponent,
    }
    assert ours == approx({name: expected[name] for name in ours}, rel=1e-11, abs=0)


@pytest.mark.parametrize("name", STANDARDS["iso12213_2_gases"])
def test_iso_12213_2_annex_c(name):
    gas = STANDARDS["iso12213_2_gases"][name]
    z = [
        detail.solve(mixture(gas["mole_fractions"]), at["p_bar"] * 1e5, at["t_C"] + 273.15).z
        for at in STANDARDS["iso12213_2_conditions"]
    ]
    assert z == approx(gas["Z_at_conditions"], abs=5e-6)  # Half of the last printed digit.
    assert ranges.beyond_pipeline_quality(as_vector(gas["mole_fractions"])) == []


def test_agrees_with_pyaga8_on_gases_that_hold_every_component():
    rng = np.random.default_rng(1)
    for _ in range(30):
        composition = dict(zip(COMPONENTS, rng.uniform(0, 0.002, 21), strict=True))
        major = {"nitrogen": 0.1, "carbon_dioxide": 0.1, "ethane": 0.1, "hydrogen": 0.1}
        assert_agrees_with_pyaga8(
            composition
            | {name: rng.uniform(0, most) for name, most in major.items()}
            | {"methane": 0.8}
        )


@pytest.mark.skipif(not NIST_GASES.exists(), reason="FLOWD_NIST_GASES names no file")
def test_agrees_with_pyaga8_on_nists_gases():
    with NIST_GASES.open() as file:
        gases = [{name: float(row[name]) for name in COMPONENTS} for row in csv.DictReader(file)]
    in_range = [gas for gas in gases if not ranges.beyond_pipeline_quality(as_vector(gas))]
    assert len(in_range) > 50
    for gas in in_range:
        assert_agrees_with_pyaga8(gas)


@pytest.mark.parametrize(
    ("pressure", "temperature"),
    [(0.0, 290.0), (-1e5, 290.0), (4e37, 290.0), (5e6, 0.0), (5e6, 1e4), (math.nan, 290.0)],
)
def test_an_impossible_state_is_not_solved(pressure, temperature):
    assert not detail.solve(mixture(GAS_3), pressure, temperature).solved


def test_liquid_propane_is_not_solved():
    assert not detail.solve(mixture({"propane": 1}), 3e6, 280.0).solved


def test_a_sour_gas_is_not_of_pipeline_quality():
    sour = as_vector({"methane": 0.9, "hydrogen_sulfide": 0.1})
    assert ranges.beyond_pipeline_quality(sour) == ["hydrogen_sulfide is 0.1, outside 0 to 0.0002"]
