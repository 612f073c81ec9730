import math

import pytest
from pytest import approx

from flowd.engine import ReadStatus
from flowd.model import to_json
from tests.support.stations import value, verdict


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


def test_there_is_no_last_good_value_before_the_first(example):
    example.set("signals.TT-101", fallback="last_good")
    assert verdict(example.reading("FE-101", {"TT-101": math.nan})) == ("bad", ["invalid:TT-101"])


@pytest.mark.parametrize("keys", [{"unit": "barg"}, {"unit": "bar", "reference": "gauge"}])
def test_four_barg_is_5_01325_bara(example, keys):
    absolute = example.reading("FE-201", {"PT-201": 5.01325})
    gauge = example.set("signals.PT-201", **keys).reading("FE-201", {"PT-201": 4.0})
    assert value(gauge) == approx(value(absolute), rel=1e-12)
