from dataclasses import replace

import jsonschema
import numpy as np
import pytest
from pytest import approx

from benchmarks import balance
from flowd.engine.sums.imbalance import judge_balances
from flowd.model import Balance, Record, amount_unit, payload_schema
from tests.support.stations import having, value
from tests.support.sums import FAILED, Run, counter, sums_file, twin_turbines

HOUR = 360  # Rows, ten seconds apart.
LEAK, STILL = {"FT-602": 392.0}, {"FT-601": 0.0, "FT-602": 0.0}


@pytest.fixture
def file(tmp_path):
    return twin_turbines(sums_file(tmp_path)).set("station", cycle="10 s")


def run_of(file, *rows, start="2026-01-15T08:00Z"):
    return Run(file, start, step=10).feed([rows[0], *rows])


def ens(run, period="hour"):
    return [record["en"] for record in run.records("FQ-605", period)]


def alarms(run):
    return [(e["time"][11:16], e["state"]) for e in having(run.entries, alarm="imbalance")]


def test_a_leak_sets_the_alarm_with_its_size_and_a_sound_hour_clears_it(file):
    run = run_of(file, *[{}] * HOUR, *[LEAK] * 2 * HOUR, *[{}] * HOUR)
    assert alarms(run) == [("10:00", "set"), ("12:00", "clear")]
    record, event = run.records("FQ-605")[1], having(run.entries, alarm="imbalance")[0]
    mass = record["quantities"]["mass"]
    assert mass["value"] == approx(0.02 * value(run.last["FE-601"]))
    assert record["en"] == event["en"] == approx(mass["value"] / mass["U"], rel=1e-3)
    assert (record["flags"], ens(run)[0]) == (["imbalance"], approx(0, abs=1e-9))
    assert "(+2.00 %)" in event["message"]
    stamp = {"schema": 1, "station": "s", "epoch": "e", "version": "v"}
    jsonschema.validate(stamp | record, payload_schema("record"))
    assert "en" not in run.records("FQ-604")[0]


def test_the_alarm_outlasts_a_restart_and_goes_with_its_balance(file):
    run = run_of(file, *[LEAK] * HOUR).reload(file).feed([{}] * 20)
    assert alarms(run) == [("09:00", "set")]
    run.reload(file.set("meters.FQ-605", balance=False)).feed([{}])
    assert alarms(run)[1:] == [("09:03", "clear")]


@pytest.mark.parametrize(
    "hour",
    [
        [STILL] * HOUR,
        [{"FT-602": FAILED}] * HOUR,
        [{"FT-602": FAILED}] * 240 + [{}] * 120,
    ],
)
def test_an_hour_that_shows_little_neither_sets_nor_clears(file, hour):
    assert alarms(run_of(file, *hour)) == []
    assert alarms(run_of(file, *[LEAK] * HOUR, *hour)) == [("09:00", "set")]


@pytest.mark.parametrize("fallback", ["none", 100.0])
@pytest.mark.parametrize("usual", [{}, LEAK])
def test_the_time_in_which_a_member_failed_is_left_out(file, usual, fallback):
    file.set("signals.FT-602", fallback=fallback)
    run = run_of(file, *[usual] * 100, *[{"FT-602": FAILED}] * 60, *[usual] * 200)
    [record] = run.records("FQ-605")
    found = record["balance"]
    assert found["difference"] / found["throughput"] == approx(0.02 if usual else 0, abs=1e-9)
    assert (record["en"] > 1, found["compared_time"]) == (bool(usual), approx(2990))


def judged(*periods):
    """The alarm's states after hours or days, each with its difference, limit and throughput."""
    events, standing, start = [], {}, 0
    for period, *hourly in periods:
        hours = 24 if period == "day" else 1
        difference, limit, throughput = (each * hours for each in hourly)
        found = Balance("mass", difference, limit, limit, throughput, hours * 3600, True)
        end, units = start + hours * 3_600_000_000, {"mass": amount_unit("kg")}
        record = Record("B", period, start, end, hours * 3600, 0, [], None, None, units, {})
        standing, own = judge_balances(standing, [replace(record, balance=found)], end, 0.0)
        events, start = events + own, end
    return [each.fields["state"] for each in events]


@pytest.mark.parametrize(
    ("then", "clears"),
    [
        (("hour", 8, 9, 100), False),  # The same imbalance, and too vague to show it.
        (("day", 8, 9, 100), False),
        (("hour", 0, 9, 100), False),
        (("day", 0, 1, 10), False),
        (("hour", 8, 10, 500), False),  # The same leak, hidden by more flow.
        (("day", 8, 10, 500), False),
        (("hour", 1, 2, 100), True),
        (("hour", 0, 1, 50), True),
        (("hour", 4, 6, 100), False),
        (("day", 4, 6, 100), True),
        (("day", 1, 10, 500), True),
    ],
)
def test_the_alarm_clears_only_when_the_imbalance_is_ruled_out(then, clears):
    assert judged(("hour", 8, 2, 100), then) == ["set", "clear"][: 1 + clears]


def test_a_period_of_seconds_is_not_judged(file):
    run = run_of(file, *[LEAK] * 5, start="2026-01-15T08:59:30Z")
    assert (ens(run), alarms(run)) == ([None], [])


@pytest.mark.parametrize("cubic_metres", [0.01, 10])
@pytest.mark.parametrize("lost", [None, "FT-601", "PT-601"])
def test_slow_and_recovered_pulses_are_no_imbalance(file, cubic_metres, lost):
    counter(file, 1 / cubic_metres).set("signals.FT-601", max_rate="100 Hz")
    rows = [
        {"FT-601": int(n * 10 * 397 / 3600 / cubic_metres), "FT-602": 397.0} for n in range(1441)
    ]
    for start in (100, 340, 800) if lost else ():
        for row in rows[start : start + 40]:
            row[lost] = FAILED
    run = Run(file, step=10).feed(rows)
    assert alarms(run) == []
    assert max(ens(run)) < 1


def test_line_pack_is_allowed_for_and_a_day_finds_what_it_hides(file):
    packing = 0.02 * value(run_of(file, {}).last["FE-601"])
    file.set("meters.FQ-605", line_pack=f"{4 * packing} kg").set("station", contract_hour=0)
    run = run_of(file, *[LEAK] * 26 * HOUR, start="2026-01-15T00:00Z")
    assert max(ens(run)) < 1 < ens(run, "day")[0]
    assert alarms(run) == [("00:00", "set")]  # No hour could show that it is gone.


def test_drawn_plants_alarm_when_they_leak_and_seldom_otherwise(tmp_path):
    found = balance.alarm_rates(tmp_path, np.random.default_rng(0), plants=20, step=150)
    assert found.leaking >= 0.9
    assert found.sound <= 0.1
