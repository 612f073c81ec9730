import math

import pytest

from tests.support.stations import having


def changes(example, tag, samples, **fields):
    """Each alarm's changes, by the index of the sample that caused them."""
    _, entries = example.periods_and_alarms([{tag: sample} for sample in samples])
    return [
        (int(e["time"][17:19]), e["alarm"], e["state"])
        for e in having(entries, type="alarm", **fields)
    ]


@pytest.mark.parametrize(
    ("limit", "samples"),
    [
        ({"high_alarm": "68 degF"}, [19.9, 20.1, 19.9, 20.1, 19.1, 18.9, 19.9, 19.9]),
        ({"low_alarm": 0}, [0.1, -0.1, 0.1, -0.1, 0.9, 1.1, 0.1, 0.1]),
    ],
)
def test_a_value_that_hovers_at_its_limit_sets_one_alarm(example, limit, samples):
    example.set("signals.TT-101", alarm_hysteresis="1.8 degF", **limit).set(
        "station", alarm_clear_time="1 s"
    )
    name = next(iter(limit)).removesuffix("_alarm")
    assert changes(example, "TT-101", samples) == [(1, name, "set"), (5, name, "clear")]


def test_a_signal_that_flickers_sets_one_alarm_and_leaves_one_gap(example):
    samples = [60, math.nan, 60, 60, math.nan, *[60] * 6]
    assert changes(example, "PT-101", samples, signal="PT-101") == [
        (1, "invalid", "set"),
        (9, "invalid", "clear"),
    ]
    _, entries = example.periods_and_alarms([{"PT-101": sample} for sample in samples])
    assert [(gap["meter"], gap["duration"]) for gap in having(entries, type="gap")] == [
        ("FE-101", 2),
        ("FE-102", 2),
    ]


@pytest.mark.parametrize("pressure", [115.0, 250.0])
def test_an_input_over_its_range_raises_an_alarm(example, pressure):
    example.set("signals.PT-101", range=[0, 100])
    assert changes(example, "PT-101", [60, pressure], signal="PT-101") == [
        (1, "out_of_range", "set")
    ]


def test_a_high_alarm_does_not_clear_because_its_transmitter_died(example):
    example.set("signals.PT-101", high_alarm=70)
    assert changes(example, "PT-101", [80, *[math.nan] * 9], alarm="high") == [(0, "high", "set")]


def test_reverse_flow_and_a_counter_reset_are_alarms(example):
    assert changes(example, "PDT-101", [5, -5], meter="FE-101") == [(1, "reverse_flow", "set")]
    counts = [999_750, 1_000_000, 0, 250]
    assert changes(example.with_counter(), "FT-201", counts, signal="FT-201") == [
        (2, "counter_suspect", "set"),
        (3, "counter_reset", "set"),
    ]
