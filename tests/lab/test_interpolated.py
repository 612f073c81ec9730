"""Calibrating and proving a meter whose curve is interpolated."""

import json

import pytest
from pytest import approx

from flowd.cli.laboratory import calibrate
from flowd.errors import InputError
from flowd.lab.proving import certificate
from tests.support.facility import Skid
from tests.support.linear import CORIOLIS, VORTEX, LinearStation


def test_calibrate_shows_the_set_points(tmp_path, capsys):
    rows = "400,0.4", "100,0.1", "200,0.5", "100,0.3"
    path = LinearStation(tmp_path).table(CORIOLIS, "mass flow [kg/h],error [%]", *rows).write()
    calibrate.main(path, CORIOLIS, tmp_path / "report.html", as_json=True)
    found = json.loads(capsys.readouterr().out)
    low, middle, _ = found["set_points"]
    assert (found["points"], found["chosen"], found["flow_unit"]) == (4, "linear", "kg/h")
    assert (low["flow"], low["repeats"], low["error"]) == approx((100, 2, 0.2))
    assert low["scatter"] == approx(0.02**0.5)
    assert middle["leave_one_out"] == approx((0.5 - (0.2 + 0.2 / 3)) / 1.005)
    assert "The error curve" in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="has no calibration table"):
        calibrate.main(path, VORTEX, None, as_json=False)


@pytest.mark.long
def test_an_ultrasonic_meters_totaliser_is_proved_and_takes_its_table(tmp_path):
    skid = Skid(tmp_path).at_points([100, 400])
    flows = [point["flow"] for point in certificate.summary(skid.prove()[0])["points"]]
    tag = skid.document["meters"]["MUT"].pop("frequency")
    skid.set(f"signals.{tag}", unit="L", scale=0.01, type="uint32", uncertainty=None)
    keys = {"kind": "ultrasonic", "totaliser": tag, "k_factor": None, "curve": "nominal"}
    proof, true = skid.set("meters.MUT", **keys).prove()
    points = certificate.summary(proof)["points"]
    assert [point["flow"] for point in points] == approx(
        flows, rel=0.01
    )  # Those that the masters gave a turbine.
    for point in points:
        assert point["error"] == approx(100 * (true[point["point"]] - 1), abs=point["U"])
    (tmp_path / "proved.csv").write_text(certificate.calibration_table(proof))
    skid.set("meters.MUT", calibration="proved.csv", **certificate.station_keys(proof))
    assert skid.load().meters["MUT"].prepared.summary.startswith("linear between 2 flows")
