"""Check values of the North American gas standards, and stations in their units."""

import json

from pytest import approx

from tests.support.stations import DATA

US = json.loads((DATA / "us_gases.json").read_text())
PSI, BTU_PER_FT3 = 6894.757293168, 37258.94581
AMARILLO = {
    "equation": "gross",
    "relative_density": 0.608657,
    "nitrogen": "3.1284 %",
    "carbon_dioxide": "0.4676 %",
}


def kelvin(fahrenheit):
    return (fahrenheit + 459.67) / 1.8


def cases(*functions):
    return {case["id"]: case for case in US["cases"] if case["function"] in functions}


def assert_holds(case, found):
    stated = case["relative_tolerance"]
    tolerances = stated if isinstance(stated, dict) else {"default": stated}
    for name, expected in case["expected"].items():
        assert found[name] == approx(expected, rel=tolerances.get(name, tolerances["default"])), (
            name
        )


def in_the_us(example, gas, psia=14.73):
    """The example's orifices and turbine at a US base, on this gas."""
    example.document["gases"]["pipeline"] = dict(gas)
    example.document["meters"].pop("FE-301", None)
    sixty = dict.fromkeys(("base_temperature", "combustion_temperature"), "60 degF")
    example.set("units", standard_flow="Mcf/h", energy_flow="MMBtu/h")
    return example.set("station", base_pressure=f"{psia} psia", **sixty)


def btu_per_scf(reading):
    flows = reading["values"]
    return 1000 * flows["energy_flow"]["value"] / flows["standard_flow"]["value"]
