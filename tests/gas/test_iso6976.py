import json
import math

import pytest
from pytest import approx

from flowd.gas import fluid, iso6976
from flowd.gas.components import as_vector
from tests.support.stations import DATA

# The third example has neopentane, which is not among AGA8's components.
EXAMPLES = json.loads((DATA / "gas_standards.json").read_text())["iso6976_examples"][:2]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example["name"])
def test_annex_d_values(example):
    found = iso6976.properties(
        as_vector(example["mole_fractions"]),
        iso6976.combustion_column(example["combustion_C"] + 273.15),
        iso6976.metering_column(example["metering_C"] + 273.15),
    )
    expected = example["expected"]
    assert found.molar_mass * 1000 == approx(expected["M_kg_kmol"], abs=5e-6)
    assert found.z == approx(expected["Z"], abs=5e-7)
    assert found.gross_per_mass / 1e6 == approx(expected["gross_MJ_kg"], abs=5e-7)
    assert found.gross_per_volume / 1e6 == approx(expected["gross_MJ_m3"], abs=5e-7)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example["name"])
def test_annex_d_uncertainty_from_tables_and_composition(example):
    gas = fluid.describe_gas(
        as_vector(example["mole_fractions"]),
        fluid.BaseConditions(101325.0, 288.15, example["combustion_C"] + 273.15),
        u_x=as_vector(example["u_mole_fractions_uncorrelated"]),
    )
    u = math.hypot(gas.u_calorific_value, *gas.variants["calorific_value_shift"])
    assert u / 1e6 == approx(example["expected_u"]["gross_MJ_kg"], abs=1e-6)


def test_relative_density_of_an_iso_12213_gas():
    # ISO 12213-3, Table C.1, gas 1.
    gas = json.loads((DATA / "gas_standards.json").read_text())["iso12213_2_gases"]["gas1"]
    found = iso6976.properties(as_vector(gas["mole_fractions"]), 4, 0)
    assert found.relative_density == approx(0.581, abs=5e-4)
    assert found.gross_per_volume / 1e6 == approx(40.66, abs=5e-3)
