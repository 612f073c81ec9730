import math

import GTC
import pytest
from pytest import approx

from flowd.errors import InputError
from flowd.replay import explain
from tests.support.facility import Skid
from tests.support.oracles import aga8
from tests.support.stations import value, verdict

GAS = {
    "methane": 94,
    "nitrogen": 1.2,
    "carbon_dioxide": 1.3,
    "ethane": 2.8,
    "propane": 0.5,
    "isobutane": 0.1,
    "n_butane": 0.1,
}
ROW = {
    **{
        f"{kind}-{place}": number
        for place in ("DN80", "DN150")
        for kind, number in (("PT", 30), ("TT", 5), ("FT", 0))
    },
    **{"PT-DN300A": 30.0, "TT-DN300A": 2.0, "FT-DN300A": 250.0},
    **{"PT-DN300B": 30.1, "TT-DN300B": 3.0, "FT-DN300B": 200.0},
    **{"PT-MUT": 29.0, "TT-MUT": 6.0, "FT-MUT": 0.0},
}


@pytest.fixture
def skid(tmp_path):
    skid = Skid(tmp_path)
    flat = {"coefficients": [300.0, 0, 0, 0, 0], "reynolds_range": [1e4, 1e8], "calibration": None}
    for master in ("DN300A", "DN300B"):
        skid.set(f"meters.{master}", **flat, curve_uncertainty="0.1 %")
    return skid


@pytest.mark.parametrize("b_pressure", ["PT-DN300B", "PT-DN300A", "PT-MUT"])
def test_flow_and_budget_agree_with_gtc_whichever_transmitters_are_shared(skid, b_pressure):
    for gas in skid.document["gases"].values():
        gas["composition_uncertainty"] = 0
    u = {"PT-DN300A": 0.00029, "PT-DN300B": 0.00029, "PT-MUT": 0.00058}
    errors = {tag: GTC.ureal(0, share * ROW[tag] * 1e5) for tag, share in u.items()}
    laboratory, equation = GTC.ureal(1, 0.00095), GTC.ureal(1, 0.0005)

    def density(pressure, temperature):
        gas = aga8(GAS, ROW[pressure] * 1e5, ROW[temperature] + 273.15)
        change = gas.density_by_pressure * errors[
            pressure
        ] + gas.density_by_temperature * GTC.ureal(0, 0.0275)
        return gas.density * equation * (1 + change)

    def mass_flow(master, pressure):
        frequency = ROW[f"FT-{master}"] * GTC.ureal(1, 0.00006)
        return (
            3600
            * frequency
            / (300 * laboratory * GTC.ureal(1, 0.0005))
            * density(pressure, f"TT-{master}")
        )

    mass = mass_flow("DN300A", "PT-DN300A") + mass_flow("DN300B", b_pressure)
    reading = skid.set("meters.DN300B", pressure=b_pressure).reading("REF", ROW)
    assert (verdict(reading), reading["details"]["masters_in_use"]) == (("good", []), 2)
    for name, expected in (
        ("mass_flow", mass),
        ("actual_flow", mass / density("PT-MUT", "TT-MUT")),
    ):
        flow = reading["values"][name]
        assert (flow["value"], flow["u"]) == approx((expected.x, expected.u), rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"FT-DN80": math.nan}, ("bad", ["invalid:FT-DN80"])),
        ({"TT-MUT": math.nan}, ("bad", ["invalid:TT-MUT"])),
        ({"FT-DN80": 1.0}, ("uncertain", ["outside_calibration"])),
    ],
)
def test_a_doubt_about_one_master_is_a_doubt_about_the_bank(skid, changes, expected):
    assert verdict(skid.reading("REF", ROW | changes)) == expected


def test_explain_takes_the_masters_signals(skid):
    point = explain(skid.load(), "REF", [f"{tag}={number}" for tag, number in ROW.items()])
    assert value(point) == value(skid.reading("REF", ROW))
    assert point["budgets"]["actual_flow"][0]["source"] == "calibration"


@pytest.mark.parametrize(
    ("masters", "words"),
    [(["DN8"], 'did you mean "DN80"'), (["DN80", "DN80"], "count twice"), (["REF"], "no turbine")],
)
def test_a_wrong_master_is_named(skid, masters, words):
    with pytest.raises(InputError, match=f"meters.REF: .*{words}"):
        skid.set("meters.REF", masters=masters).load()
