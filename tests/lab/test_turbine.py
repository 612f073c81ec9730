import json

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

from flowd.errors import InputError
from flowd.lab import turbine
from tests.meters.test_turbine import calibrate
from tests.support.facility import Skid
from tests.support.peers import flowd
from tests.support.stations import value, verdict


def summary(file, meter="FE-201"):
    return turbine.summary(turbine.assess(file.load().meters[meter]))


def test_where_the_curves_part_with_pressure_nim_2015_leaves_under_half_the_residual(tmp_path):
    # This table comes from a rotor with friction, and from neither model's own formula.
    found = summary(Skid(tmp_path), "DN150")
    new, old = found["models"]["nim2015"], found["models"]["nim2014"]
    print(
        {
            name: [round(m[key] or 0, 3) for key in ("scatter", "largest_residual")]
            for name, m in found["models"].items()
        }
    )
    for figure in ("scatter", "largest_residual", "leave_one_out_rms"):
        assert new[figure] < old[figure] / 2
    assert "whose scatter is the smaller" in found["reason"]


def test_residuals_and_leave_one_out_are_those_of_statsmodels(example):
    calibrate(example, noise=3e-4)
    flow, density, reynolds, k = np.loadtxt(
        example.folder / "turbine.csv", delimiter=",", skiprows=1
    ).T
    log, ours = np.log(reynolds) / 13, summary(example)["models"]["nim2015"]
    design = np.column_stack([log**0, log, log**2, 1 / log, 1 / log**2, 1000 / (density * flow)])
    theirs = sm.OLS(k, design).fit(method="qr")
    assert ours["residuals"] == approx(100 * theirs.resid / k, abs=1e-6)
    inside = np.argsort(reynolds)[1:-1]
    left_out = 100 * theirs.get_influence().resid_press[inside] / k[inside]
    assert ours["leave_one_out_largest"] == approx(abs(left_out).max(), rel=1e-4)
    assert ours["coefficients"][5] == approx(1000 * theirs.params[5], rel=1e-5)


def test_the_printed_certificate_gives_the_tables_readings(example):
    rows = [{"FT-201": f} for f in (1.0, 60.0, 250.0, 2000.0)]
    by_table = example.run("FE-201", *rows)
    example.set("meters.FE-201", **summary(example)["certificate"], calibration=None)
    assert example.load().warnings == ()
    for ours, theirs in zip(example.run("FE-201", *rows), by_table, strict=True):
        assert verdict(ours) == verdict(theirs)
        assert value(ours) == approx(value(theirs), rel=1e-8)
        assert ours["values"]["mass_flow"]["u"] == approx(
            theirs["values"]["mass_flow"]["u"], rel=1e-4
        )


def test_coefficients_that_are_cut_too_short_get_a_warning(example):
    certificate = summary(example)["certificate"]
    certificate["coefficients"] = [float(f"{a:.4g}") for a in certificate["coefficients"]]
    [warning] = example.set("meters.FE-201", **certificate, calibration=None).load().warnings
    assert "with 4 digits their rounding may cost" in warning


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"calibration": "turbine.csv"}, "exactly one of calibration"),
        ({"mass_flow_range": None}, "mass_flow_range is missing"),
        ({"reynolds_range": [1e6, 1e5]}, "the lowest and then the highest"),
        ({"coefficients": [0.3, 0.01, 0, 0, 0, 0]}, "of K and not of the error"),
        ({"curve": "nim2014"}, "6 coefficients are not those of nim2014"),
    ],
)
def test_a_mistake_in_a_certificate_is_named(example, keys, words):
    example.set("meters.FE-201", **summary(example)["certificate"], calibration=None)
    with pytest.raises(InputError, match=f"meters.FE-201.*{words}"):
        example.set("meters.FE-201", **keys).load()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pressures": [20]}, "cannot determine the coefficient a5"),
        ({"flows": [60, 61, 62, 63, 950, 1000]}, "add a point there"),
    ],
)
def test_points_that_leave_a_coefficient_open_get_a_warning(example, keys, words):
    calibrate(example, noise=3e-4, **keys)
    assert words in example.load().warnings[0]


def test_a_meter_that_is_yet_to_be_proved_is_never_good(example):
    reading = example.set("meters.FE-201", calibration=None, curve="nominal").reading("FE-201")
    assert verdict(reading) == ("uncertain", ["outside_calibration"])
    assert value(reading, "actual_flow") == approx(250 * 3600 / 2000)


def test_the_command_shows_four_curves(example):
    done = flowd(
        "calibrate", example.write(), "FE-201", "--json", "--report", example.folder / "r.html"
    )
    assert list(json.loads(done.stdout)["models"]) == [
        "nim2014",
        "nim2015",
        "polynomial",
        "interpolation",
    ]
    assert "Error curves by pressure" in (example.folder / "r.html").read_text()
