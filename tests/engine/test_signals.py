import math

import pytest
from pytest import approx

from flowd.engine import Engine, ReadStatus
from flowd.model import to_json
from tests.support.stations import published, snapshot, value, verdict


@pytest.mark.parametrize(
    ("keys", "sample", "flag"),
    [
        ({}, math.nan, "invalid"),
        ({}, -math.inf, "invalid"),
        ({}, 4.06e37, "implausible"),
        ({}, 2.4e-41, "implausible"),
        ({"type": "int16", "scale": 0.01, "invalid": [0x8000]}, -327.68, "invalid"),
        ({"type": "uint16", "scale": 0.001, "invalid": [0xFFFF]}, 65.535, "invalid"),
        ({"invalid": [99.9]}, 99.90000152587891, "invalid"),
        ({"range": [0, 50]}, 57.5, "out_of_range"),
        ({"range": ["0 bara", "61 bara"]}, 60.0, "out_of_range"),
        ({"unit": "bar", "reference": "gauge", "range": ["0 bar", "59 bar"]}, 60.0, "out_of_range"),
        ({}, (60.0, ReadStatus.HELD, 3.1), "stale"),
        ({"max_age": "1 s"}, (60.0, ReadStatus.GOOD, 1.5), "stale"),
        ({}, (math.nan, ReadStatus.BAD, 0), "missing"),
    ],
)
def test_a_failed_signal_makes_its_own_meters_bad_and_no_other(example, keys, sample, flag):
    example.set("signals.PT-101", **keys)
    rows = {"PT-101": 40.0}, {"PT-101": 40.0}, {"PT-101": sample}
    _, before, reading = example.run("FE-101", *rows)
    assert verdict(reading) == ("bad", [f"{flag}:PT-101"])
    assert reading["values"]["mass_flow"] == {
        "value": None,
        "u": None,
        "U": None,
        "k": 2,
        "unit": "kg/h",
    }
    assert reading["totals"] == before["totals"]
    assert "NaN" not in to_json(reading)
    assert verdict(example.run("FE-201", *rows)[-1]) == ("good", [])


@pytest.mark.parametrize("sample", [(60.0, ReadStatus.HELD, 1.5), (60.0, ReadStatus.GOOD, 2.5)])
def test_an_old_value_is_used_but_not_called_good(example, sample):
    fresh, held = example.run("FE-101", {}, {"PT-101": sample})
    assert verdict(held) == ("uncertain", ["held:PT-101"])
    assert value(held) == value(fresh)


@pytest.mark.parametrize("fallback", ["last_good", "50 degF"])
def test_gas_measured_on_a_substitute_goes_to_the_fault_totals(example, fallback):
    example.set("signals.TT-101", fallback=fallback)
    good, substituted = example.run("FE-101", {"TT-101": 10.0}, {"TT-101": math.nan})
    assert verdict(substituted) == ("uncertain", ["invalid:TT-101", "substitute:TT-101"])
    assert value(substituted) == approx(value(good))
    assert substituted["totals"]["mass"]["value"] == 0
    assert substituted["fault_totals"]["mass"]["value"] == approx(value(good) / 3600)


def substitute_after(example, *shown, step=1, **keys):
    """The Δp, in kPa, that stands in after these. Each is a value, or a row."""
    keys = {"fallback": "last_good", "span": [0, 60], "range": None} | keys
    example.set("signals.OK", device="skid", address=90, type="uint16")
    example.set("signals.PDT-101", status="OK", **keys).set("station", max_gap="2 h")
    rows = [each if isinstance(each, dict) else {"PDT-101": each} for each in shown]
    rows = [{"OK": 0, "elapsed": n * step} | row for n, row in enumerate(rows)]
    engine = Engine(station := example.load())
    readings, _ = engine.step(snapshot(station, rows), engine.start("test"))
    assert "substitute:PDT-101" in published(readings, -1)[0]["flags"]
    return readings.inputs[-1, station.columns["PDT-101"]].value / 1e3


@pytest.mark.parametrize("before", range(60, 71))
@pytest.mark.parametrize(("step", "late"), [(1, 1), (1, 8), (60, 3), (3600, 1)])
def test_a_substitute_is_from_before_a_late_status(example, before, step, late):
    shown = [10] * 30 + [20] * (before - 30) + [55] * late + [{"PDT-101": 55, "OK": 1}]
    assert substitute_after(example, *shown, step=step) == 20


@pytest.mark.parametrize("damping", [1, 4, 10])
@pytest.mark.parametrize("milliamperes", [3.6, 21.75])
def test_a_substitute_is_from_before_a_damped_burn_out(example, damping, milliamperes):
    end = 60 * (milliamperes - 4) / 16
    failing = [end + (20 - end) * math.exp(-t / damping) for t in range(100)]
    assert substitute_after(example, *[20] * 35, *failing) == 20


def test_a_substitute_is_from_before_a_value_froze(example):
    shown = [20 + n % 2 / 100 for n in range(40)] + [55] * 130
    assert substitute_after(example, *shown, frozen_after="2 min") == approx(20, abs=0.011)


def test_a_substitute_follows_the_process(example):
    rising = [10 + n / 1000 for n in range(100)]
    assert substitute_after(example, *rising, math.nan) == approx(rising[-1])
    steep = [5 + n / 10 for n in range(400)]
    assert steep[-71] <= substitute_after(example, *steep, math.nan) <= steep[-10]


def test_in_a_slow_log_the_row_before_an_outage_stands_in(example):
    assert substitute_after(example, 10, 20, 30, math.nan, math.nan, step=1200) == 30


def test_a_state_without_trials_falls_back_on_its_last_good_value(example):
    engine = Engine(station := example.set("signals.TT-101", fallback="last_good").load())
    state, column = engine.start("test"), station.columns["TT-101"]
    state.signals["last_good"][column] = 12.0
    readings, _ = engine.step(snapshot(station, [{"TT-101": math.nan}]), state)
    assert readings.inputs[0, column].value == approx(285.15)


def test_there_is_no_last_good_value_before_the_first(example):
    example.set("signals.TT-101", fallback="last_good")
    assert verdict(example.reading("FE-101", {"TT-101": math.nan})) == ("bad", ["invalid:TT-101"])


@pytest.mark.parametrize("keys", [{"unit": "barg"}, {"unit": "bar", "reference": "gauge"}])
def test_four_barg_is_5_01325_bara(example, keys):
    absolute = example.reading("FE-201", {"PT-201": 5.01325})
    gauge = example.set("signals.PT-201", **keys).reading("FE-201", {"PT-201": 4.0})
    assert value(gauge) == approx(value(absolute), rel=1e-12)
