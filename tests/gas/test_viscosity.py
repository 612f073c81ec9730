import pytest
from pytest import approx

from flowd.gas import as_vector, describe, fluid


# From CoolProp 8.1.0. Lohrenz-Bray-Clark is a correlation, good to a few per cent.
@pytest.mark.parametrize(
    ("temperature", "pressure", "expected"),
    [
        (273.15, 1e5, 10.252e-6),
        (293.15, 6e6, 12.147e-6),
        (333.15, 12e6, 14.888e-6),
        (263.15, 8e6, 12.400e-6),
    ],
)
def test_methane(temperature, pressure, expected):
    base = describe.BaseConditions(101325.0, 273.15, 298.15)
    gas = describe.by_composition(as_vector({"methane": 1}), base).struct
    state = fluid.state_at(gas, pressure, temperature)
    assert fluid.viscosity_at(gas, state) == approx(expected, rel=0.025)
