import math

import pytest
from pytest import approx

from flowd.engine import Restart
from tests.support.stations import having, value


def every(step, seconds, first=0, **signals):
    return [{"elapsed": t, **signals} for t in range(first, first + seconds + 1, step)]


def mass(record):
    return record["quantities"]["mass"]["value"]


def test_a_day_of_fixed_input_is_rate_times_time(example):
    # The contract day begins at 05:00 UTC, and no cycle falls on the hour.
    last, entries = example.periods_and_alarms([{}] * 86_403, start="2026-01-15T04:59:58.637Z")
    for meter, reading in last.items():
        hours = having(entries, meter=meter, period="hour")[1:]
        _, day = having(entries, meter=meter, period="day")
        assert (len(hours), day["start"]) == (24, "2026-01-15T05:00:00.000Z")
        for record, length in [*((hour, 1) for hour in hours), (day, 24)]:
            assert (record["quality"], record["flags"], record["gap_time"]) == ("good", [], 0)
            assert record["flow_time"] == approx(3600 * length, rel=1e-9)
            for flow, amount in zip(
                reading["values"].values(), record["quantities"].values(), strict=True
            ):
                assert amount["value"] == approx(flow["value"] * length, rel=1e-9)
                assert amount["U"] == approx(
                    flow["U"] * length, rel=1e-9
                )  # It does not average away.
    assert having(entries, meter="FE-101", period="day")[1]["means"] == {
        "pressure": {"value": approx(6101.325, rel=1e-9), "unit": "kPa"},
        "temperature": {"value": approx(10, rel=1e-9), "unit": "degC"},
        "differential_pressure": {"value": approx(50, rel=1e-9), "unit": "kPa"},
    }
    total, rate = last["FE-101"]["totals"]["mass"], last["FE-101"]["values"]["mass_flow"]
    assert total["u"] / total["value"] == approx(rate["u"] / rate["value"], rel=1e-9)


@pytest.mark.parametrize(
    ("zone", "contract_hour", "start", "hours"),
    [
        ("Europe/Berlin", 6, "2026-03-28T05:00:00.000Z", 23),
        ("Europe/Berlin", 6, "2026-10-24T04:00:00.000Z", 25),
        ("Europe/Berlin", 2, "2026-10-25T00:00:00.000Z", 25),
        ("America/Chicago", 9, "2026-03-07T15:00:00.000Z", 23),
        ("Asia/Kolkata", 6, "2026-06-01T00:30:00.000Z", 24),
    ],
)
def test_a_contract_day_follows_the_stations_clocks(example, zone, contract_hour, start, hours):
    example.set("station", timezone=zone, contract_hour=contract_hour, max_gap="1 h")
    last, entries = example.periods_and_alarms(every(600, hours * 3600), start)
    [day] = having(entries, meter="FE-101", period="day")
    assert (day["start"], day["duration"]) == (start, hours * 3600)
    assert mass(day) == approx(hours * value(last["FE-101"]))
    assert [r["duration"] for r in having(entries, meter="FE-101", period="hour")] == [3600] * hours


def test_means_are_weighted_by_flow_and_flow_time_leaves_out_standstill(example):
    points = [
        {"PDT-101": 10.0, "TT-101": 0.0},
        {"PDT-101": 90.0, "TT-101": 20.0},
        {"PDT-101": 0.0, "TT-101": 40.0},
    ]
    slow, fast, _ = (value(example.reading("FE-101", point), "standard_flow") for point in points)
    rows = [{}, *(point | {"elapsed": 1200 * (n + 1)} for n, point in enumerate(points))]
    _, entries = example.set("station", max_gap="1 h").periods_and_alarms(
        [*rows, points[2] | {"elapsed": 7200}]
    )
    flowing, still = having(entries, meter="FE-101", period="hour")
    assert flowing["flow_time"] == 2400
    assert flowing["means"]["temperature"]["value"] == approx(20 * fast / (slow + fast))
    assert flowing["means"]["differential_pressure"]["value"] == approx(
        (10 * slow + 90 * fast) / (slow + fast)
    )
    assert (still["flow_time"], still["means"]["temperature"]["value"]) == (0, approx(40))


def test_whole_pulses_average_away_in_a_total(example):
    last, _ = example.with_counter().periods_and_alarms([{"FT-201": 250 * t} for t in range(2000)])
    flow, total = last["FE-201"]["values"]["actual_flow"], last["FE-201"]["totals"]["actual_volume"]
    assert flow["u"] / flow["value"] > 0.0018
    assert total["u"] / total["value"] == approx(math.hypot(0.00095, 0.00028), rel=0.01)


def test_bad_time_is_a_gap_and_substituted_gas_is_kept_apart(example):
    example.set("signals.TT-101", fallback="last_good")
    rows = every(10, 3000) + every(10, 190, 3010, **{"PT-101": math.nan})
    rows += every(10, 390, 3210, **{"TT-101": math.nan})
    last, entries = example.periods_and_alarms(rows)
    [hour] = having(entries, meter="FE-101", period="hour")
    per_second = value(last["FE-101"]) / 3600
    assert (hour["quality"], hour["flags"]) == ("uncertain", ["invalid", "gap", "substitute"])
    assert (hour["gap_time"], hour["uncertain_time"]) == (200, 400)
    assert (mass(hour), hour["fault_quantities"]["mass"]["value"]) == approx(
        (3000 * per_second, 400 * per_second)
    )
    [gap] = having(entries, type="gap", meter="FE-101")
    assert (gap["start"], gap["end"], gap["duration"]) == (
        "2026-01-15T08:50:00.000Z",
        "2026-01-15T08:53:20.000Z",
        200,
    )


@pytest.mark.parametrize("restart", [Restart.PROCESS, Restart.MACHINE])
def test_downtime_is_a_gap_in_every_hour_that_it_touches(example, restart):
    after = every(10, 3700, 9000)
    if restart == Restart.MACHINE:
        after = [{"elapsed": row["elapsed"] - 7199, "ahead": 7199} for row in after]
    after[0]["restart"] = restart
    last, entries = example.periods_and_alarms(every(10, 1800) + after)
    hours, rate = having(entries, meter="FE-101", period="hour"), value(last["FE-101"])
    hours.sort(key=lambda record: record["start"])  # After a reboot, the empty one comes last.
    assert [(r["quality"], r["gap_time"]) for r in hours] == [
        ("uncertain", 1800),
        ("bad", 3600),
        ("uncertain", 1800),
    ]
    assert list(map(mass, hours)) == approx([rate / 2, 0, rate / 2])
    [gap] = having(entries, type="gap")
    assert (gap["cause"], gap["duration"]) == ("downtime", 7200)


def test_even_a_short_downtime_is_not_filled_in(example):
    last, _ = example.periods_and_alarms([{}, {}, {"restart": Restart.PROCESS}, {}])
    assert last["FE-101"]["totals"]["mass"]["value"] == approx(2 * value(last["FE-101"]) / 3600)


@pytest.mark.parametrize("step", [-1.7e9, -4000, -30, 30, 9000, 2e9])
@pytest.mark.parametrize("set_right", [False, True])
def test_a_wall_clock_that_steps_changes_no_total_and_loses_no_gas_from_records(
    example, step, set_right
):
    example.set("station", max_gap="1 min")
    flowing = every(60, 7200)
    # After the flow stops, two more days close every period that could hold gas.
    rows = flowing + every(60, 180_000, 7260, **{"PDT-101": 0.0})
    steady, _ = example.periods_and_alarms(rows[:130])
    for row in rows[20 : 25 if set_right else None]:
        row["ahead"] = step
    last, entries = example.periods_and_alarms(rows)
    assert last["FE-101"]["totals"] == steady["FE-101"]["totals"]
    for period in ("hour", "day"):
        records = having(entries, meter="FE-101", period=period)
        assert sum(map(mass, records)) == approx(
            steady["FE-101"]["totals"]["mass"]["value"], rel=1e-12
        )
        assert "clock_step" in records[0]["flags"]
        assert len(records) < 60
    assert having(entries, type="clock_step")[0]["step"] == approx(step)


def test_a_boot_in_1970_that_is_soon_set_right_leaves_one_true_record(example):
    # Down from 08:20 to 08:30, and without the time until 08:35.
    wrong = [{"elapsed": 1201 + t, "ahead": -1.768e9} for t in range(0, 300, 10)]
    right = [{"elapsed": 1201 + t, "ahead": 599} for t in range(300, 1810, 10)]
    wrong[0]["restart"] = Restart.MACHINE
    last, entries = example.periods_and_alarms(every(10, 1200) + wrong + right)
    [hour] = having(entries, meter="FE-101", period="hour")
    assert (hour["start"], hour["flow_time"], hour["gap_time"]) == (
        "2026-01-15T08:00:00.000Z",
        3000,
        600,
    )
    assert mass(hour) == approx(value(last["FE-101"]) * 3000 / 3600)


def test_a_clock_that_is_wrong_for_one_cycle_misdates_only_that_one(example):
    rows = every(10, 7200)
    rows[30]["ahead"] = 3e8
    _, entries = example.periods_and_alarms(rows)
    for period in ("hour", "day"):
        later = [r for r in having(entries, meter="FE-101", period=period) if r["start"] > "2027"]
        assert [record["flow_time"] for record in later] == [10]
    seconds = [r["flow_time"] for r in having(entries, meter="FE-101", period="hour")]
    assert seconds == [290, 10, 3300, 3600]


def test_a_boot_six_hours_ahead_issues_no_records_for_the_hours_between(example):
    # Down from 08:20 to 08:30, and six hours ahead until 08:35.
    wrong = [{"elapsed": 1201 + t, "ahead": 599 + 21_600} for t in range(0, 300, 10)]
    right = [{"elapsed": 1201 + t, "ahead": 599} for t in range(300, 5500, 10)]
    wrong[0]["restart"] = Restart.MACHINE
    _, entries = example.periods_and_alarms(every(10, 1200) + wrong + right)
    hours = having(entries, meter="FE-101", period="hour")
    found = [(record["start"][11:13], record["flow_time"]) for record in hours]
    assert found == [("08", 1200), ("14", 290), ("08", 1510), ("09", 3600)]
