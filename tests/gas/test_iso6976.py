import math

import numpy as np
import pytest
from pytest import approx

from flowd.gas import as_vector, describe, iso6976
from tests.support.stations import STANDARDS

EXAMPLES = STANDARDS["iso6976_examples"]
FIELDS = {
    "M_kg_kmol": ("molar_mass", 1e3),
    "Z": ("z", 1),
    "gross_kJ_mol": ("gross_per_mole", 1e-3),
    "gross_MJ_kg": ("gross_per_mass", 1e-6),
    "gross_MJ_m3": ("gross_per_volume", 1e-6),
    "net_MJ_m3": ("net_per_volume", 1e-6),
    "density_kg_m3": ("density", 1),
    "relative_density": ("relative_density", 1),
    "wobbe_gross_MJ_m3": ("gross_wobbe_index", 1e-6),
    "wobbe_net_MJ_m3": ("net_wobbe_index", 1e-6),
}


def assert_as_printed(properties, printed):
    for key, number in printed.items():
        field, scale = FIELDS[key]
        assert (
            round(
                getattr(properties, field) * scale, len(f"{number:.9f}".rstrip("0").split(".")[1])
            )
            == number
        ), key


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example["name"])
def test_annex_d_to_its_printed_digits(example):
    x, u_x = (
        as_vector(example[key]) for key in ("mole_fractions", "u_mole_fractions_uncorrelated")
    )
    conditions = iso6976.ReferenceConditions(
        iso6976.combustion_column(example["combustion_C"] + 273.15),
        iso6976.metering_column(example["metering_C"] + 273.15),
    )
    assert_as_printed(iso6976.properties(x, conditions), example["expected"])
    assert_as_printed(iso6976.uncertainties(x, conditions, u_x), example["expected_u"])


@pytest.mark.parametrize("example", EXAMPLES[:2], ids=lambda example: example["name"])
def test_a_meters_budget_has_annex_ds_uncertainty_of_the_value_per_mass(example):
    gas = describe.by_composition(
        as_vector(example["mole_fractions"]),
        describe.BaseConditions(101325.0, 288.15, example["combustion_C"] + 273.15),
        errors=np.diag(as_vector(example["u_mole_fractions_uncorrelated"])),
    ).struct
    u = math.hypot(gas.u_calorific_value, *gas.variants["calorific_value_shift"])
    assert u / 1e6 == approx(example["expected_u"]["gross_MJ_kg"], abs=1e-6)
