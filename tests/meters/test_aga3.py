import json

import pytest
from fluids.flow_meter import orifice_expansibility_1989
from pytest import approx

from flowd.errors import InputError
from flowd.jit import new_struct
from flowd.meters.differential import SETUP, Geometry, aga3, iso5167, orifice
from flowd.meters.differential.aga3 import Edition
from tests.support.differential import METER, explained, point, shares, with_meter
from tests.support.stations import DATA, value, verdict

CASES = json.loads((DATA / "aga3_cases.json").read_text())
INCH, POUND, FOOT, PSI, WATER = 0.0254, 0.45359237, 0.3048, 6894.757293, 248.843
STANDARDS = {2012: "aga3", 1992: "aga3_1992"}


def cases(function):
    found = [case for case in CASES if case["function"] == function]
    return pytest.mark.parametrize("case", found, ids=[case["id"] for case in found])


def check(case, found):
    stated = case["relative_tolerance"]
    for name, expected in case["expected"].items():
        tolerance = stated.get(name, stated["default"]) if isinstance(stated, dict) else stated
        assert found[name] == approx(expected, rel=tolerance), name


def by_aga3(file, standard="aga3", **keys):
    keys = {"taps": None, "jt_correction": None} | keys
    return with_meter(file, "orifice", standard=standard, **keys)


@cases("orifice")
def test_flows_at_a_given_density(case):
    given = {"mu_cP": 0.010268, "kappa": 1.3} | case["input"]
    pipe = given["D_in"] * INCH * (1 + 6.2e-6 * (given["t_F"] - 68))
    bore = given["d_in"] * INCH * (1 + 9.25e-6 * (given["t_F"] - 68))
    dp = given["dp_inH2O_60F"] * WATER
    flow = iso5167.flow(
        orifice,
        new_struct(SETUP, least_reynolds_per_c=aga3.LIMITS_1992.least_reynolds_per_c),
        Geometry(pipe, bore, Edition[f"OF_{given['edition']}"].value),
        dp,
        given["p_psia"] * PSI + dp * ("static_tap" in given),
        given["rho_lb_ft3"] * POUND / FOOT**3,
        given["mu_cP"] / 1000,
        given["kappa"] or float("inf"),  # A liquid does not expand.
    )
    pounds = flow.mass_flow * 3600 / POUND
    found = {"beta": bore / pipe, "Ev": (1 - (bore / pipe) ** 4) ** -0.5, "Y": flow.expansibility}
    found |= {"Cd": flow.discharge_coefficient, "mass_lb_h": pounds}
    check(case, found | {"base_ft3_h": pounds / given["rho_base_lb_ft3"]})


@cases("coefficient")
def test_the_coefficient_at_a_given_reynolds_number(case):
    pipe, x = case["input"]["D_in"] * INCH, (1e6 / case["input"]["Re"]) ** 0.1
    plate = Geometry(pipe, pipe * case["input"]["beta"], Edition.OF_2012.value)
    check(case, {"Cd": orifice.discharge_coefficient(orifice.coefficient_terms(plate), x)})


@cases("uncertainty")
def test_the_uncertainties(case):
    given = case["input"]
    plate = Geometry(0.1, 0.1 * given["beta"], Edition.OF_2012.value)
    of_c, of_y = orifice.uncertainties(plate, given["Re"], given["x"], 1.3)
    check(case, {"U_Cd_percent": 200 * of_c, "U_Y_percent": 200 * of_y})


@cases("orifice_si")
def test_a_station_gives_albertas_flows_with_nothing_but_defaults(example, case):
    given = case["input"]
    example.document["gases"]["pipeline"] = {"composition": case["composition"]}
    example.set("station", base_temperature="15 degC")
    sizes = {"pipe_diameter": f"{given['D_m']} m", "bore_diameter": f"{given['d_m']} m"}
    by_aga3(example, STANDARDS[given["edition"]], **sizes)
    found = explained(example, point(given["p1_Pa"], given["T_K"], given["dp_Pa"]))
    details = {
        "Cd": found["details"]["discharge_coefficient"],
        "Y": found["details"]["expansibility"],
    }
    check(case, details | {"base_m3_d": 24 * value(found, "standard_flow")})


@cases("station")
def test_a_station_in_us_units(example, case):
    given, sixty = case["input"], "60 degF"
    example.document["gases"]["pipeline"] = {
        "equation": "gross",
        "relative_density": given["gas"]["relative_density"],
        "carbon_dioxide": given["gas"]["x_co2"],
        "nitrogen": given["gas"]["x_n2"],
        "reference_pressure": "14.73 psia",
        "metering_temperature": sixty,
        "combustion_temperature": sixty,
    }
    example.set("station", base_pressure=f"{given['base_psia']} psia", base_temperature=sixty)
    example.set("units", mass_flow="lb/h", standard_flow="Mcf/d")
    by_aga3(example, pipe_diameter=f"{given['D_in']} in", bore_diameter=f"{given['d_in']} in")
    at = {"PT-101": f"{given['p_psia']} psia", "TT-101": f"{given['t_F']} degF"}
    found = explained(example, at | {"PDT-101": f"{given['dp_inH2O_60F']} inH2O_60F"})
    names = {"Y": "expansibility", "Cd": "discharge_coefficient", "Re": "reynolds", "Z": "z"}
    details = {short: found["details"][name] for short, name in names.items()}
    flows = {"mass_lb_h": value(found), "Mcf_d": value(found, "standard_flow")}
    case = case | {"expected": {k: v for k, v in case["expected"].items() if k != "Z_base"}}
    check(case, details | flows)


def test_the_expansion_factor_of_1992_agrees_with_fluids(example):
    found = explained(by_aga3(example, "aga3_1992"), point(5e5, 293.15, 90e3))
    expected = orifice_expansibility_1989(0.1, 0.05, 5e5, 4.1e5, 1.3)
    assert found["details"]["expansibility"] == approx(expected, rel=1e-12)
    assert shares(found)["expansibility"] == approx(4 * 0.18, rel=0.01)


def test_the_computed_properties_and_the_correction_are_options(example):
    at = point(60e5, 280.0, 50e3)
    iso = explained(with_meter(example, "orifice"), at)["details"]
    fixed = explained(by_aga3(example), at)["details"]
    keys = {"viscosity": "computed", "isentropic_exponent": "computed", "jt_correction": "exact"}
    computed = explained(by_aga3(example, **keys), at)["details"]
    names = "viscosity", "isentropic_exponent", "jt_factor"
    assert [fixed[name] for name in names] == approx([10.268, 1.3, 1])
    assert [computed[name] for name in names] == approx([iso[name] for name in names], rel=1e-5)


def test_each_diameter_has_its_own_reference_temperature(example):
    keys = {"plate_reference_temperature": "88 degF", "plate_expansion": "9.25e-6 1/degF"}
    found = explained(by_aga3(example, **keys), point(60e5, 293.15, 50e3))
    assert found["details"]["beta"] == approx(0.5 * (1 - 20 * 9.25e-6), rel=1e-12)


@pytest.mark.parametrize(
    ("standard", "keys", "dp", "flags"),
    [
        ("aga3", {"pipe_diameter": "1.687 in", "bore_diameter": "0.45 in"}, 20e3, []),
        ("aga3", {"pipe_diameter": "48 in", "bore_diameter": "36 in"}, 0.1, []),
        ("aga3", {"bore_diameter": "0.4 in"}, 20e3, ["geometry_out_of_range"]),
        ("aga3", {}, 1e-9, ["reynolds_out_of_range"]),
        ("aga3", {}, 110e3, []),
        ("aga3_1992", {}, 110e3, ["pressure_ratio_out_of_range"]),
    ],
)
def test_it_has_its_own_limits(example, standard, keys, dp, flags):
    reading = by_aga3(example, standard, **keys).reading(METER, point(5e5, 290.0, dp))
    assert verdict(reading) == ("uncertain" if flags else "good", flags)


def test_the_iteration_converges_at_any_flow(example):
    for bore in ("10 mm", "75 mm"):
        rows = (point(2e5, 290.0, 10 ** (n / 40)) for n in range(-400, 180))
        flows = [value(each) for each in by_aga3(example, bore_diameter=bore).run(METER, *rows)]
        assert flows == sorted(flows)


def test_other_taps_and_a_water_column_of_unknown_temperature_are_refused(example):
    with pytest.raises(InputError, match="taps: AGA 3 has flange taps only"):
        by_aga3(example, taps="corner").load()
    with pytest.raises(InputError, match=r'PDT-101 is in "inH2O".*"inH2O_60F"'):
        by_aga3(example).set("signals.PDT-101", unit="inH2O").load()
