"""A meter's own totaliser, and counters that show both directions."""

import math

import numpy as np
import pytest
from pytest import approx

from flowd.engine import ReadStatus
from flowd.errors import InputError
from tests.support.linear import CORIOLIS, ROTARY, LinearStation, total
from tests.support.stations import value, verdict

FAILED = (math.nan, ReadStatus.BAD)
THERE_AND_BACK = [100] * 20 + [-70] * 30 + [0] * 5 + [40] * 20 + [-100] * 10


@pytest.fixture
def rotary(tmp_path):
    """With a counter of 1,000 pulses a cubic metre, and no error."""
    file = LinearStation(tmp_path).signal("FQ", type="uint32")
    keys = {"frequency": None, "pulses": "FQ", "calibration": None, "k_factor": "1000 1/m3"}
    return file.meter(ROTARY, **keys)


@pytest.fixture
def two_way(rotary):
    return rotary.meter(ROTARY, direction="both")


def run(file, counts, meter=ROTARY, step=1, **others):
    columns = {"FQ": counts, "elapsed": step * np.arange(len(counts))} | others
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return file.run(meter, *rows, max_gap=10 * step)


def positions(steps, start=1_000_000):
    return (start + np.cumsum([0, *steps])).tolist()


def both_totals(readings):
    """In pulses."""
    return tuple(1000 * total(readings[-1], of=of) for of in ("totals", "reverse_totals"))


def each_way(steps):
    return approx((np.maximum(steps, 0).sum(), -np.minimum(steps, 0).sum()), abs=1e-6)


def flags(readings):
    return {flag.partition(":")[0] for reading in readings for flag in reading["flags"]}


@pytest.mark.parametrize("key", ["pulses", "totaliser"])
@pytest.mark.parametrize(
    ("keys", "shown"),
    [
        ({"type": "float64", "unit": "m3"}, lambda m3: 5000 + m3),
        ({"type": "float32", "unit": "m3"}, lambda m3: float(np.float32(50 + m3))),
        ({"type": "float64", "unit": "ft3"}, lambda m3: m3 / 0.3048**3),
        ({"type": "uint16", "unit": "m3", "scale": 0.001}, lambda m3: round(64 + m3, 3) % 65.536),
        ({"type": "float64", "unit": "m3", "rollover": 1e6}, lambda m3: (999_998 + m3) % 1e6),
    ],
)
def test_the_total_is_the_totalisers_advance(rotary, key, keys, shown):
    rotary.signal("FQ", **keys).meter(ROTARY, **{"pulses": None, "k_factor": None} | {key: "FQ"})
    last = run(rotary, [shown(0.123 * second) for second in range(40)])[-1]
    assert verdict(last) == ("good", [])
    assert total(last) == approx(0.123 * 39, rel=1e-6)
    assert value(last, "actual_flow") == approx(0.123 * 3600, rel=1e-4)
    assert last["values"]["actual_flow"]["U"] < 0.01 * 0.123 * 3600


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_a_rounded_totaliser_has_an_honest_rate(rotary, decimals):
    rotary.signal("FQ", type="float64", unit="m3").meter(ROTARY, k_factor=None)
    readings = run(rotary, np.round(7000 + 0.137 * np.arange(300), decimals))
    assert total(readings[-1]) == approx(round(0.137 * 299, decimals))
    flows = [each["values"]["actual_flow"] for each in readings if each["quality"] == "good"]
    assert len(flows) > 270
    assert np.mean([abs(flow["value"] - 0.137 * 3600) <= flow["U"] for flow in flows]) > 0.93


def test_a_totalisers_false_samples_and_its_reset_add_nothing(rotary):
    rotary.signal("FQ", type="float32", unit="t", max_rate="30 t/h")
    rotary.meter(CORIOLIS, mass_flow=None, totaliser="FQ", calibration=None)
    rotary.meter(CORIOLIS, pressure=None, temperature=None).meter(ROTARY, pulses=None)
    rotary.meter(ROTARY, frequency="FT-501")
    tonnes = [*(8 + np.arange(30) / 512), *(np.arange(20) / 512)]
    tonnes[5], tonnes[10], tonnes[15] = 0.0, 900.0, tonnes[12]
    readings = run(rotary, tonnes, CORIOLIS)
    assert total(readings[-1], "mass") == approx((29 + 19) * 1000 / 512)
    assert "counter_reset" in flags(readings)


def test_a_coriolis_counter_does_not_wait_for_the_line(rotary):
    rotary.meter(CORIOLIS, mass_flow=None, pulses="FQ", k_factor="100 1/kg", calibration=None)
    rotary.meter(ROTARY, pulses=None, frequency="FT-501")
    last = run(rotary, positions([150] * 30), CORIOLIS, **{"TT-504": [FAILED] * 31})[-1]
    assert (last["quality"], total(last, "mass"), total(last)) == ("good", approx(45), 0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"unit": "kg"}, 'are in "kg"; .* that of a volume'),
        ({"unit": "m3"}, "k_factor is for pulses or a frequency"),
        ({"unit": "Sm3"}, "FQ.unit"),
        ({"unit": "m3", "max_rate": "5 Hz"}, "max_rate: .* such as m3/h"),
        ({"bits": 24, "rollover": 1e6}, "keep one"),
    ],
)
def test_a_totaliser_that_does_not_fit_is_refused(rotary, keys, words):
    with pytest.raises(InputError, match=words):
        rotary.signal("FQ", type="uint32", **keys).load()


@pytest.mark.parametrize("step", [1, 60])
@pytest.mark.parametrize(
    ("register", "start"), [("uint32", 1_000_000), ("int32", 0), ("uint32", 0), ("float64", 0)]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_counter_that_counts_down_totals_each_direction(two_way, register, start, step, sign):
    steps = sign * step * np.array(THERE_AND_BACK)
    counts = [count % 2**32 if register == "uint32" else count for count in positions(steps, start)]
    readings = run(two_way.signal("FQ", type=register), counts, step=step)
    assert both_totals(readings) == each_way(steps)
    assert (verdict(readings[45]), value(readings[45], "actual_flow")) == (
        ("good", []),
        approx(sign * -70 * 3.6),
    )
    assert flags(readings[1:]) <= {"rate_unconfirmed", "counter_stalled"}


@pytest.mark.parametrize("seed", range(12))
def test_no_false_sample_of_a_two_way_counter_becomes_gas(two_way, seed):
    rng = np.random.default_rng(seed)
    steps = np.rint(120 * np.sin(np.arange(600) / 37 + seed) ** 3).astype(int)
    steps = [*steps, *[0] * 70]
    true = positions(steps)
    counts = list(true)
    for row in range(15, 580, 15):
        if abs(steps[row]) < 15:
            continue  # At a turn, a sample that is lost takes the furthest count with it.
        for at in range(row, row + rng.integers(1, 4)):
            faults = 0, true[row - 4], true[at - 3], true[at] + 10**5, true[at] - 10**5, FAILED
            counts[at] = faults[(row // 15 + seed) % len(faults)]
    assert both_totals(run(two_way, counts)) == each_way(steps)


@pytest.mark.parametrize(("before", "after"), [(50, 50), (50, -50), (-50, 50), (-50, -50)])
@pytest.mark.parametrize("rest", [0, 200])
def test_a_reset_is_not_reverse_flow(two_way, before, after, rest):
    counts = positions([before] * 20 + [0] * rest, 9000) + positions([0] * rest + [after] * 20, 0)
    readings = run(two_way.signal("FQ", type="int32"), counts)
    assert both_totals(readings) == each_way([before * 20, after * 20])
    assert "counter_reset" in flags(readings)


@pytest.mark.parametrize("after", [60, 0, -60])
def test_reverse_flow_in_an_absence_is_recovered(two_way, after):
    steps = [60] * 10 + [-80] * 100 + [after] * 20
    counts = positions(steps)
    counts[11:110] = [FAILED] * 99
    assert both_totals(run(two_way, counts)) == each_way(steps)


def test_slow_pulses_count_down_one_by_one(two_way):
    steps = ([1] + [0] * 89) * 3 + ([-1] + [0] * 89) * 4
    assert both_totals(run(two_way, positions(steps))) == each_way(steps)


def test_with_the_default_direction_a_falling_count_adds_nothing(rotary):
    last = run(rotary, positions([100] * 10 + [-100] * 5))[-1]
    assert (total(last), last["flags"]) == (approx(1), ["counter_suspect:FQ"])
    assert "reverse_totals" not in last


def test_a_second_counter_has_the_reverse_flow(two_way):
    two_way.signal("FR", type="uint32").meter(ROTARY, reverse_pulses="FR")
    forward, back = (positions(np.maximum(sign * np.array(THERE_AND_BACK), 0)) for sign in (1, -1))
    back[30], forward[35] = 0, FAILED
    readings = run(two_way, forward, FR=back)
    assert both_totals(readings) == each_way(THERE_AND_BACK)
    assert verdict(readings[45]) == ("good", [])
    assert value(readings[45], "actual_flow") == approx(-70 * 3.6)


def test_both_counters_may_advance_in_one_row(two_way):
    two_way.signal("FR", type="uint32").meter(ROTARY, reverse_pulses="FR")
    forward, back = [90_000, 20_000, 50_000, 0], [10_000, 70_000, 50_000, 5]
    readings = run(two_way, positions(forward), step=3600, FR=positions(back))
    for rows in range(1, 5):
        assert both_totals(readings[: rows + 1]) == approx((sum(forward[:rows]), sum(back[:rows])))


def test_a_standing_counter_says_nothing_while_the_other_has_failed(two_way):
    two_way.signal("FR", type="uint32").meter(ROTARY, reverse_pulses="FR")
    assert run(two_way, [5] * 4, FR=[7, 7, 7, FAILED])[-1]["quality"] == "bad"


def test_a_contact_gives_the_pulses_their_direction(two_way):
    two_way.signal("ZS", table="discrete").meter(ROTARY, direction_signal="ZS")
    contact = [0, *(int(step < 0) for step in THERE_AND_BACK)]
    contact[30:33] = [FAILED] * 3
    readings = run(two_way, positions(np.abs(THERE_AND_BACK)), ZS=contact)
    assert both_totals(readings) == each_way(THERE_AND_BACK)
    assert (readings[31]["quality"], value(readings[45], "actual_flow")) == ("bad", approx(-252))


def test_pulses_from_a_time_in_which_the_contact_changed_go_to_the_fault_totals(two_way):
    two_way.signal("ZS", table="discrete").meter(ROTARY, direction_signal="ZS")
    readings = run(two_way, positions([100] * 19), ZS=[0] * 8 + [FAILED] * 4 + [1] * 8)
    assert both_totals(readings) == approx((700, 700))
    assert total(readings[-1], of="reverse_fault_totals") == approx(0.5)


def test_pulses_that_cannot_be_converted_keep_their_direction(two_way):
    steps = [100] * 6 + [-100] * 10 + [100] * 10
    two_way.set("signals.TT-501", span=None)
    temperatures = [10.0] * 12 + [-270.0] * 9 + [10.0] * 6
    readings = run(two_way, positions(steps), **{"TT-501": temperatures})
    assert readings[14]["quality"] == "bad"
    assert both_totals(readings) == each_way(steps)
