import math

import pytest
from pytest import approx

from flowd.engine import ReadStatus, Restart
from tests.support.stations import value, verdict


def counted(example, *samples):
    return example.run("FE-201", *({"FT-201": sample} for sample in samples))


def pulses(reading, before):
    volume = (
        reading["totals"]["actual_volume"]["value"] - before["totals"]["actual_volume"]["value"]
    )
    return volume * (reading["details"]["k_factor"] or 2000)


def outage(count, cycles):
    return [(count, ReadStatus.HELD, age) for age in range(1, cycles + 1)]


@pytest.mark.parametrize(
    ("keys", "counts"),
    [
        ({"type": "uint16"}, (65530, 4)),
        ({"type": "int16"}, (32762, -32764)),
        ({"type": "uint32", "bits": 24}, (2**24 - 1, 9)),
        ({"type": "uint16", "scale": 2.0}, (131070, 8)),
        ({"type": "uint16"}, (0x7FF6, 0x8000)),
    ],
)
def test_a_wrap_is_ten_pulses(example, keys, counts):
    first, second = counted(example.with_counter(**keys), *counts)
    assert verdict(first) == ("bad", ["counter_start:FT-201"])
    assert pulses(second, first) == approx(10)


@pytest.mark.parametrize(
    ("keys", "counts", "flag"),
    [
        ({}, (1_000_000, 0), "counter_reset"),
        ({"type": "uint16"}, (60_000, 0), "counter_reset"),
        ({"max_rate": "300 Hz"}, (1000, 1400), "counter_jump"),
    ],
)
def test_a_reset_or_a_jump_makes_no_spike_and_counting_resumes(example, keys, counts, flag):
    more = counts[1] + 250, counts[1] + 500
    first, broken, confirmed, resumed = counted(example.with_counter(**keys), *counts, *more)
    assert verdict(broken) == ("bad", ["counter_suspect:FT-201"])
    assert verdict(confirmed) == ("uncertain", [f"{flag}:FT-201"])
    assert verdict(resumed) == ("good", [])
    assert pulses(resumed, first) == approx(500)


def test_pulses_counted_during_an_outage_are_recovered_once(example):
    readings = counted(example.with_counter(), 0, 250, *outage(250, 5), 1750, 2000)
    qualities = ["good"] + ["uncertain"] * 3 + ["bad"] * 2 + ["uncertain", "good"]
    assert [reading["quality"] for reading in readings[1:]] == qualities
    assert readings[-2]["flags"] == ["count_recovered:FT-201"]
    assert pulses(readings[-1], readings[0]) == approx(2000)


@pytest.mark.parametrize(("cycles", "count"), [(30, 300), (70, 50_000)])
def test_an_outage_that_could_hide_a_reset_or_a_whole_turn_invents_nothing(example, cycles, count):
    example.with_counter(type="uint16", max_rate="1000 Hz")
    readings = counted(example, 40_000, *outage(40_000, cycles), count, count + 250)
    assert "counter_ambiguous:FT-201" in readings[-2]["flags"] + readings[-1]["flags"]
    assert pulses(readings[-1], readings[0]) == approx(250)


def test_the_rate_is_timed_by_the_samples_and_not_by_the_cycles(example):
    samples = (0, ReadStatus.GOOD, 0.5), (350, ReadStatus.GOOD, 0.1), (350, ReadStatus.GOOD, 1.1)
    first, late, repeated = counted(example.with_counter(), *samples)
    assert value(late, "actual_flow") * late["details"]["k_factor"] / 3600 == approx(250)
    assert value(repeated) == value(late)
    assert pulses(repeated, first) == approx(350)


def test_the_budget_allows_for_whole_pulses(example):
    example.set("signals.FT-201", uncertainty="0 %")
    exact = example.reading("FE-201")["values"]["actual_flow"]
    flow = counted(example.with_counter(), 0, 250)[1]["values"]["actual_flow"]
    added = math.sqrt(flow["u"] ** 2 - exact["u"] ** 2) / flow["value"]
    assert added == approx(math.sqrt(2 / 12) / 250, rel=2e-3)


def across_a_restart(example, restart, counts, downtime=100, ahead=0):
    """Two samples, a restart, and the rest."""
    rows = [
        {"FT-201": count, "elapsed": t}
        for count, t in zip(counts, (0, 1, *range(1 + downtime, 4 + downtime)), strict=False)
    ]
    rows[2] |= {"restart": restart, "ahead": ahead}
    return example.run("FE-201", *rows)


def test_pulses_counted_while_flowd_was_down_are_recovered_once(example):
    _, before, back, after = across_a_restart(
        example.with_counter(), Restart.PROCESS, (0, 250, 25_250, 25_500)
    )
    assert verdict(back) == ("uncertain", ["count_recovered:FT-201", "after_gap"])
    assert (pulses(back, before), pulses(after, back)) == approx((25_000, 250))
    # No pressure or temperature was measured for them.
    assert back["totals"]["mass"] == before["totals"]["mass"]
    assert back["fault_totals"]["mass"]["value"] == approx(value(back) * 100 / 3600)
    assert back["fault_totals"]["actual_volume"]["value"] == 0


def test_pulses_wait_for_a_pressure_to_convert_them(example):
    rows = [{"FT-201": 250 * t, "PT-201": math.nan if t in (2, 3) else 26.0} for t in range(5)]
    readings = example.with_counter().run("FE-201", *rows)
    assert verdict(readings[3]) == ("bad", ["invalid:PT-201"])
    assert verdict(readings[4]) == ("uncertain", ["count_recovered:FT-201"])
    assert readings[4]["totals"]["mass"]["value"] == approx(4 * value(readings[1]) / 3600)


@pytest.mark.parametrize("restart", [Restart.PROCESS, Restart.MACHINE])
def test_a_restart_at_zero_flow_changes_no_total(example, restart):
    _, before, _, after = across_a_restart(example.with_counter(), restart, (0, 250, 250, 250))
    assert after["totals"]["mass"]["value"] == before["totals"]["mass"]["value"] > 0


@pytest.mark.parametrize("ahead", [0, -1.7e9, 1e9])
def test_after_a_reboot_pulses_are_recovered_whatever_the_clock_says(example, ahead):
    counts = 0, 250, 900_250, 900_500
    _, before, back, confirmed, after = across_a_restart(
        example.with_counter(), Restart.MACHINE, (*counts, 900_750), 1, ahead
    )
    assert verdict(back) == ("bad", ["rate_unconfirmed:FT-201", "after_gap"])
    assert verdict(confirmed) == ("bad", ["count_recovered:FT-201"])  # It has no rate.
    assert pulses(confirmed, before) == approx(900_250, rel=2e-3)  # Taken at the nominal factor.
    assert verdict(after) == ("good", [])


def test_after_a_reboot_a_narrow_counter_is_not_trusted(example):
    example.with_counter(type="uint16")
    _, before, back, _ = across_a_restart(example, Restart.MACHINE, (0, 250, 500, 750), 1)
    assert "counter_ambiguous:FT-201" in back["flags"]
    assert back["totals"] == before["totals"]


def test_a_slow_poll_widens_the_uncertainty_of_both_rates_that_it_bounds(example):
    slow = (500, ReadStatus.GOOD, 0, 0.12)
    _, steady, *vague, again = counted(example.with_counter(), 0, 250, slow, 750, 1000)
    usual = steady["values"]["actual_flow"]
    for reading in vague:
        added = math.sqrt(reading["values"]["actual_flow"]["u"] ** 2 - usual["u"] ** 2)
        assert added / usual["value"] == approx(0.12 / math.sqrt(12), rel=0.01)
    assert again["values"]["actual_flow"] == approx(usual)
