"""What `check` and `explain` say of a gas."""

import json
import re

from pytest import approx

from flowd.cli.setting_up import check
from tests.gas.test_gpa2172 import CASES, with_case
from tests.support.us import AMARILLO, in_the_us


def checked(example, capsys, as_json):
    check.main(example.write(), as_json=as_json)
    shown = capsys.readouterr().out
    return json.loads(shown) if as_json else shown


def test_check_gives_back_the_figures_of_gross_at_each_base(example, capsys):
    in_the_us(example, AMARILLO | {"calorific_value": "1034.85 Btu/scf"})
    example.set("gases.pipeline", reference_pressure="14.73 psia")
    example.set("meters.FE-102", base_pressure="14.65 psia")
    shown = checked(example, capsys, as_json=False)
    assert re.search(r"gross method 2 +14.73 psia, 60 degF +\S+ +1034.85 .* 0.608657", shown)
    assert re.search(r"gross method 2 +14.65 psia, 60 degF +\S+ +1029.22 ", shown)
    assert re.search(r"FE-102 .* 14.65 psia", shown)
    assert re.search(r"base_z +0.9977848", shown)


def test_check_gives_the_ideal_and_the_real_heating_value(example, capsys):
    gas = checked(with_case(example, "gpa-saturated"), capsys, as_json=True)["gases"]["pipeline"]
    expected = CASES["gpa-saturated"]["expected"]
    for kind in ("ideal", "real"):
        found = gas["workings"][f"{kind}_heating_value"]["value"]
        assert found == approx(expected[f"gross_{kind}_Btu_ft3"])
    assert gas["relative_density"] == approx(expected["relative_density_real"])
