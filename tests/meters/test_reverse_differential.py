import math

import pytest
from pytest import approx

from flowd.errors import InputError
from tests.support.differential import (
    METER,
    USUAL_KEYS,
    explained,
    point,
    shares,
    with_meter,
    with_spare_signal,
)
from tests.support.stations import value, verdict

LINE = point(20e5, 290.0, 0.0)
BOTH = {"direction": "both", "low_flow_cutoff": "20 Pa"}


def at(dp, other=None):
    return LINE | {"PDT-101": dp} | ({} if other is None else {"CT-301": other})


@pytest.mark.parametrize("kind", USUAL_KEYS)
@pytest.mark.parametrize("sides", [("upstream", "downstream"), ("downstream", "upstream")])
def test_in_reverse_the_tap_and_the_thermometer_change_sides(example, kind, sides):
    def meter(tap, thermometer):
        return with_meter(
            example, kind, pressure_location=tap, temperature_location=thermometer, **BOTH
        )

    backward, mirrored = (
        meter(*sides).reading(METER, at(-60)),
        meter(*sides[::-1]).reading(METER, at(60)),
    )
    assert "reverse_flow" not in backward["flags"]
    for name in mirrored["values"]:
        assert value(backward, name) == approx(-value(mirrored, name), rel=1e-12)


@pytest.mark.parametrize("kind", ["orifice", "wet_gas"])
def test_the_budget_and_monte_carlo_have_the_flows_sign(example, kind):
    with_meter(example, kind, **BOTH)
    if kind == "wet_gas":
        example.set(f"meters.{METER}", reverse_discharge_coefficient=0.9)
    found = explained(example, at(-60), 30_000)
    nudged = example.reading(METER, at(-60 * (1 - 0.00075 / 100)))
    for name, flow in found["values"].items():
        entries = {e["source"]: e["contribution"] for e in found["budgets"][name]}
        slope = 100 * (value(nudged, name) - flow["value"])
        assert entries["differential_pressure"] == approx(slope, rel=0.01)
        assert entries["discharge_coefficient"] < 0
        drawn = found["monte_carlo"]["values"][name]
        assert drawn["mean"] == approx(flow["value"], rel=2e-3)
        assert drawn["u"] == approx(flow["u"], rel=0.02)


def test_each_direction_has_its_totals(example):
    readings = with_meter(example, "wedge", **BOTH).run(METER, *map(at, [30, 30, -30, -30, 0.01]))
    totals = [readings[-1][name]["mass"]["value"] for name in ("totals", "reverse_totals")]
    assert totals == approx([value(readings[1]) / 3600, -2 * value(readings[2]) / 3600])
    assert {reading["quality"] for reading in readings} == {"good"}


@pytest.mark.parametrize(
    ("key", "signals", "like", "quality"),
    [
        ("reverse_differential_pressure", (30, 0), 30, "good"),
        ("reverse_differential_pressure", (30, -30), 30, "good"),
        ("reverse_differential_pressure", (-0.7, 30), -30, "good"),
        ("reverse_differential_pressure", (0.01, -0.01), 0, "good"),
        ("reverse_differential_pressure", (30, 10), 30, "uncertain"),
        ("reverse_differential_pressure", (-30, 0), -30, "uncertain"),
        ("reverse_differential_pressure", (math.nan, 30), -30, "uncertain"),
        ("reverse_differential_pressure", (30, math.nan), 30, "uncertain"),
        ("reverse_differential_pressure", (0, math.nan), None, "bad"),
        ("reverse_differential_pressure", (math.nan, math.nan), None, "bad"),
        ("direction_signal", (30, 0), 30, "good"),
        ("direction_signal", (30, 1), -30, "good"),
        ("direction_signal", (-30, 1), -30, "good"),
        ("direction_signal", (-0.01, 0), 0, "good"),
        ("direction_signal", (-30, 0), -30, "uncertain"),
        ("direction_signal", (30, math.nan), None, "bad"),
        ("direction_signal", (math.nan, 1), None, "bad"),
    ],
)
def test_a_second_transmitter_or_a_contact_shows_the_direction(
    example, key, signals, like, quality
):
    by_sign = with_meter(example, "orifice", **BOTH).reading(METER, at(like or 0))
    signal = {"unit": "kPa", "uncertainty": "0.15 %"} if "pressure" in key else {"unit": ""}
    with_spare_signal(example, **signal).set(f"meters.{METER}", **{key: "CT-301"})
    reading = example.reading(METER, at(*signals))
    assert reading["quality"] == quality
    if like:
        assert reading["values"] == by_sign["values"]
    elif like == 0:  # Its U depends on how far under the cutoff it is.
        assert {flow["value"] for flow in reading["values"].values()} == {0}
    is_disputed = quality == "uncertain" and not math.isnan(sum(signals))
    assert ("sensors_disagree" in reading["flags"]) == is_disputed


@pytest.mark.parametrize(
    ("kind", "keys"),
    [("nozzle", {}), ("cone", {}), ("orifice", {"bevelled": True}), ("orifice", {"taps": "d_d2"})],
)
def test_an_element_that_is_not_symmetrical_needs_a_reverse_calibration(example, kind, keys):
    with_meter(example, kind, **BOTH, **keys)
    forward, backward = explained(example, at(30)), explained(example, at(-30))
    assert verdict(forward) == ("good", [])
    assert verdict(backward) == ("uncertain", ["geometry_out_of_range"])
    assert shares(backward)["discharge_coefficient"] == approx(25, rel=0.01)
    assert "add reverse_calibration" in "".join(example.load().warnings)

    (example.folder / "back.csv").write_text("reynolds,discharge_coefficient\n1e5,0.7\n1e7,0.7\n")
    keys = {"reverse_calibration": "back.csv", "reverse_calibration_uncertainty": "0.6 %"}
    backward = explained(example.set(f"meters.{METER}", **keys), at(-30))
    assert (verdict(backward), example.load().warnings) == (("good", []), ())
    assert backward["details"]["discharge_coefficient"] == 0.7
    assert shares(backward)["discharge_coefficient"] == approx(0.6)
    assert explained(example, at(30))["values"] == forward["values"]


def test_a_forward_calibration_does_not_vouch_for_reverse_flow(example):
    keys = {"discharge_coefficient": 0.7, "calibration_uncertainty": "0.5 %"}
    backward = explained(with_meter(example, "wedge", **BOTH, **keys), at(-30))
    assert backward["details"]["discharge_coefficient"] == 0.7
    assert shares(backward)["discharge_coefficient"] == approx(4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"direction_signal": "CT-301"}, 'add direction = "both"'),
        (BOTH | {"reverse_differential_pressure": "PDT-101"}, "must be a second transmitter"),
        (
            BOTH | {"direction_signal": "CT-301", "reverse_differential_pressure": "PDT-301"},
            "give only one of",
        ),
    ],
)
def test_a_mistake_in_the_directions_keys_is_refused(example, keys, words):
    with pytest.raises(InputError, match=words):
        with_meter(example, "orifice", **keys).load()
