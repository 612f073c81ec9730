import math

import pytest
from pytest import approx

from tests.support.stations import having, value, verdict


def flow_at(example, tag, number, meter="FE-101"):
    """With a transmitter that has no limits."""
    example.set(f"signals.{tag}", span=None, range=None)
    return value(example.reading(meter, {tag: number}))


def gas(reading, way=""):
    """The measured mass and the fault mass, in the kg/h that one second of them stands for."""
    return [3600 * reading[way + name]["mass"]["value"] for name in ("totals", "fault_totals")]


@pytest.mark.parametrize(
    ("meter", "tag", "span", "shown", "counted", "flag"),
    [
        ("FE-101", "PDT-101", [0, 60], 120, 120, "beyond_span"),
        ("FE-101", "PDT-101", [0, 60], 61.875, 61.875, "beyond_span"),
        ("FE-101", "PDT-101", [0, 60], 66, 66, "beyond_span"),
        ("FE-101", "PDT-101", [0, 60], 65535, 60, "beyond_span"),
        ("FE-101", "PDT-101", [0, 60], 60, 60, "pinned"),
        ("FE-101", "PDT-101", [0, 60], 60 * 4095 / 4096, 60, "pinned"),
        ("FE-101", "PDT-101", [0, 60], 61.2, 61.2, "pinned"),
        ("FE-101", "PT-101", [0, 50], 60, 60, "beyond_span"),
        ("FE-101", "PT-101", [0, 50], 50, 50, "pinned"),
        ("FE-101", "PT-101", [40, 80], 40, 40, "pinned"),
        ("FE-101", "PT-101", [0, 80], 0, 0, "pinned"),
        ("FE-101", "TT-101", [0, 50], -8, -8, "beyond_span"),
        ("FE-101", "TT-101", [0, 50], 850, 50, "beyond_span"),
        ("FE-201", "FT-201", [0, 200], 250, 250, "beyond_span"),
    ],
)
def test_gas_at_or_beyond_the_span_is_fault_gas(example, meter, tag, span, shown, counted, flag):
    usual = {"PDT-101": 5.0}
    example.set(f"signals.{tag}", range=None)
    expected = value(example.reading(meter, usual | {tag: counted}))
    rows = [usual | {tag: shown}] * 2
    reading = example.set(f"signals.{tag}", span=span).run(meter, *rows)[-1]
    assert reading["quality"] == "uncertain"
    assert reading["flags"][:2] == [f"{flag}:{tag}", f"substitute:{tag}"]
    assert gas(reading) == [0, approx(expected)]
    assert having(example.periods_and_alarms(rows)[1], signal=tag, alarm=flag, state="set")


@pytest.mark.parametrize(
    "rows",
    [
        [{"PDT-101": 59.9}] * 2,
        [{"PDT-101": 60.5}, {"PDT-101": 60.6}],
        [{"PDT-101": 0.0}] * 2,
        [{"PDT-101": 0.0, "PT-101": 0.0}] * 2,
        [{"PDT-101": 1.0, "PT-101": -0.2}, {"PDT-101": 1.0, "PT-101": -0.21}],
    ],
    ids=["near the top", "moving just beyond it", "shut in", "vented", "a vacuum"],
)
def test_what_is_not_pinned(example, rows):
    example.set("signals.PDT-101", span=[0, 60]).set("signals.PT-101", span=[0, 80], range=None)
    flags = [flag for each in example.run("FE-101", *rows) for flag in each["flags"]]
    assert not [flag for flag in flags if ":" in flag]


def test_reverse_gas_beyond_the_span_is_reverse_fault_gas(example):
    example.set("meters.FE-201", direction="both")
    expected = -flow_at(example, "FT-201", -300, "FE-201")
    reading = example.set("signals.FT-201", span=[-200, 200]).run("FE-201", *[{"FT-201": -300}] * 2)
    assert (gas(reading[-1]), gas(reading[-1], "reverse_")) == ([0, 0], [0, approx(expected)])


@pytest.mark.parametrize(
    ("tag", "span", "shown"),
    [("PDT-101", [0, 60], -1.5), ("PDT-101", [-20, 60], -30), ("PT-101", [0, 100], -2.5)],
)
def test_a_value_that_the_process_cannot_have_is_a_failure(example, tag, span, shown):
    reading = example.set(f"signals.{tag}", span=span, range=None).reading("FE-101", {tag: shown})
    assert verdict(reading) == ("bad", [f"beyond_span:{tag}"])


def test_a_fallback_stands_in_only_for_what_looks_like_a_failure(example):
    shown = 20, 65, 61.875, 120, 65, 20, 9999
    expected = [flow_at(example, "PDT-101", dp) for dp in (20, 20, 61.875, 120, 65, 20, 20)]
    example.set("signals.PDT-101", span=[0, 60], fallback="last_good")
    readings = example.run("FE-101", *({"PDT-101": dp} for dp in shown))
    assert list(map(value, readings)) == approx(expected)


def test_a_pinned_value_is_not_dropped_as_frozen(example):
    expected = flow_at(example, "PDT-101", 60)
    example.set("signals.PDT-101", span=[0, 60], frozen_after="2 s")
    assert gas(example.run("FE-101", *[{"PDT-101": 60}] * 6)[-1]) == [0, approx(5 * expected)]


def test_a_status_or_a_range_tells_that_it_has_failed(example):
    example.set("signals.OK", device="skid", address=90, type="uint16")
    example.set("signals.PDT-101", span=[0, 60], range=[-1, 100], status="OK")
    readings = example.run("FE-101", {"PDT-101": 80, "OK": 1}, {"PDT-101": 120, "OK": 0})
    assert list(map(verdict, readings)) == [
        ("bad", ["bad_status:PDT-101"]),
        ("bad", ["out_of_range:PDT-101"]),
    ]


def test_pulses_wait_for_a_thermometer_that_has_burnt_out(example):
    example.with_counter().set("signals.TT-201", span=[-30, 70], range=None)

    def mass(*temperatures):
        rows = [{"FT-201": 250.0 * n, "TT-201": t} for n, t in enumerate(temperatures)]
        return math.fsum(gas(example.run("FE-201", *rows)[-1]))

    assert mass(10, 10, 10, 80, 80, 10, 10) == approx(mass(*[10] * 7))
