"""Rows that are absent, rows that are means, and tags that are logged seldom."""

import pytest
from pytest import approx

from flowd.api import replay_log
from tests.support.commands import command
from tests.support.history import gas, imported, replayed_hours, write_log

POINT = {"PT-101": 60, "TT-101": 10, "PDT-101": 50}


@pytest.fixture
def orifice(example):
    example.document["meters"] = {"FE-101": example.document["meters"]["FE-101"]}
    return example


def hours(file, rows, step, meter="FE-101"):
    return replayed_hours(file.load(), write_log(file.folder / "log.csv", rows, step), meter)


def last_total(file, log):
    *_, last = replay_log(file.load(), log)
    return last["totals"]["mass"]


@pytest.mark.parametrize("step", [10, 60, 3600])
@pytest.mark.parametrize("absent", [1, 8])
def test_each_absent_row_is_one_step_of_missing_time(orifice, step, absent):
    rows = [POINT] * max(25, 3600 // step + 1)
    whole = hours(orifice, rows, step)
    rows[9 : 9 + absent] = [None] * absent
    found = hours(orifice, rows, step)
    assert sum(hour["gap_time"] for hour in found) == absent * step
    assert gas(found) == approx(gas(whole) * (1 - absent / (len(rows) - 1)))
    assert all((hour["quality"] == "good") == (not hour["gap_time"]) for hour in found)


@pytest.mark.parametrize(
    ("seconds", "keys", "missing"),
    [
        pytest.param([*range(100), *range(105, 3601)], {}, 0, id="brief"),
        pytest.param([0, 60, 120, 180, *range(600, 3601, 60)], {"max_gap": "1 h"}, 0, id="stated"),
        pytest.param([0, 100, 700, 900, 1350, 1400, 2400, 2700, 3600], {}, 0, id="by exception"),
        pytest.param([n * 60 + n % 3 * 9 for n in range(61)], {}, 0, id="jitter"),
        pytest.param([*range(0, 2400, 60), *range(2400, 3601, 120)], {}, 180, id="set slower"),
    ],
)
def test_other_long_intervals_are_no_holes(orifice, seconds, keys, missing):
    rows = [POINT if second in seconds else None for second in range(3601)]
    [hour] = hours(orifice.set("station", **keys), rows, 1)
    assert hour["gap_time"] == missing


def test_a_counter_makes_up_for_absent_rows(example):
    file = example.with_counter()
    file.document["meters"] = {"FE-201": file.document["meters"]["FE-201"]}
    rows = [{"PT-201": 26, "TT-201": 10, "FT-201": 15000 * n} for n in range(61)]
    [whole] = hours(file, rows, 60, "FE-201")
    rows[20:24] = [None] * 4
    [hour] = hours(file, rows, 60, "FE-201")
    assert (gas([hour]), hour["quality"]) == (approx(gas([whole])), "uncertain")


def test_records_with_a_flow_time_are_as_sure_as_their_rate(orifice):
    rows = [POINT | {"PDT-101": 50, "flow time [min]": 20 + n % 2 * 40} for n in range(25)]
    log = imported(orifice, rows, 3600)
    *_, last = replay_log(orifice.load(), log)
    total, rate = last["totals"]["mass"], last["values"]["mass_flow"]
    assert total["value"] == approx(16 * rate["value"])
    assert total["U"] / total["value"] == approx(rate["U"] / rate["value"], rel=1e-3)
    (export := orifice.folder / "export.csv").write_bytes(command("export", orifice.path))
    assert last_total(orifice.set("station", max_gap="2 h"), export) == approx(total)


def test_a_slow_tag_among_fast_ones_is_as_unsure_as_in_a_slow_log(orifice):
    slow = [POINT | {"PDT-101": (16, 49, 25, 36)[n % 4]} for n in range(21)]
    mixed = [slow[n // 30] if n % 30 == 0 else POINT | {"PDT-101": ""} for n in range(601)]
    expected = last_total(orifice, write_log(orifice.folder / "slow.csv", slow, 30))
    found = last_total(orifice, write_log(orifice.folder / "mixed.csv", mixed, 1))
    assert found["U"] == approx(expected["U"], rel=0.01)
    assert found["U"] > 0.05 * found["value"]
