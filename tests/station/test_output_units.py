import pint
import pytest
from pytest import approx

from flowd.errors import InputError
from flowd.replay import explain
from tests.support.stations import having

REGISTRY = pint.UnitRegistry()


@pytest.mark.parametrize(
    ("flow", "total", "chosen", "rate_in_pint", "amount_in_pint"),
    [
        ("mass_flow", "mass", "lb/min", "lb/min", "lb"),
        ("actual_flow", "actual_volume", "bbl/d", "oil_barrel/day", "oil_barrel"),
        ("standard_flow", "standard_volume", "Sm³/d", "m^3/day", "m^3"),
        ("standard_flow", "standard_volume", "Mscf/d", "1e3 ft^3/day", "1e3 ft^3"),
        ("energy_flow", "energy", "MMBtu/h", "1e6 Btu_it/hour", "1e6 Btu_it"),
        ("energy_flow", "energy", "kW", "kW", "kWh"),
    ],
)
def test_readings_and_records_come_in_the_chosen_unit(
    example, flow, total, chosen, rate_in_pint, amount_in_pint
):
    def figures():
        last, entries = example.periods_and_alarms([{}, {}, {}], start="2026-01-15T08:59:59Z")
        [record] = having(entries, type="record", meter="FE-101")
        reading = last["FE-101"]
        return reading["values"][flow], reading["totals"][total], record["quantities"][total]

    example.set("station", base_temperature="60 degF")
    usual = figures()
    example.set("units", **{flow: chosen})
    units = rate_in_pint, amount_in_pint, amount_in_pint
    for before, after, unit in zip(usual, figures(), units, strict=True):
        in_pint = before["unit"].replace("m3", "m^3").replace("/h", "/hour")
        factor = (REGISTRY(in_pint) / REGISTRY(unit)).to("").magnitude
        assert (after["value"], after["U"]) == approx(
            (before["value"] * factor, before["U"] * factor)
        )
    assert figures()[0]["unit"] == chosen


def test_explain_follows_the_units_and_takes_us_inputs(example):
    metric = explain(example.load(), "FE-101", ["PT-101=60", "TT-101=10", "PDT-101=24.908891"])
    example.set("units", mass_flow="t/h").set("meters.FE-101", pipe_diameter="7.874015748 inches")
    us = ["PT-101=870.226426 psig", "TT-101=50 degF", "PDT-101=100 inH2O"]
    point = explain(example.load(), "FE-101", us)
    flow = point["values"]["mass_flow"]
    assert flow["value"] == approx(metric["values"]["mass_flow"]["value"] / 1000)
    assert sum(e["contribution"] ** 2 for e in point["budgets"]["mass_flow"]) == approx(
        flow["u"] ** 2
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"standard_flow": "Sm3/h"}, "base_temperature is 0 degC"),
        ({"standard_volume": "Mscf"}, "means a base of 15.56 degC"),
        ({"actual_flow": "Sm3/h"}, "does not fit"),
        ({"mass_flow": "kg"}, "and then one of: /s"),
        ({"energy": "kW"}, "does not fit"),
    ],
)
def test_a_unit_that_would_mislead_is_refused(example, keys, message):
    with pytest.raises(InputError, match=f"units\\..*{message}"):
        example.set("units", **keys).load()
