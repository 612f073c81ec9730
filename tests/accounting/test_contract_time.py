from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from flowd.accounting import window_of
from flowd.errors import InputError
from flowd.model import parse_time
from tests.support.commands import as_json
from tests.support.scales import HOURLY, fill_hours, kilograms, scales

BERLIN, HOWE, KOLKATA = "Europe/Berlin", "Australia/Lord_Howe", "Asia/Kolkata"


def stated(file, *period):
    return as_json("statement", file.path, *period)["meters"]["A"]


@pytest.mark.parametrize(
    ("old", "new", "hours"),
    [
        (("UTC", 6), ("UTC", 9), 27),
        (("UTC", 9), ("UTC", 6), 21),
        (("UTC", 6), (KOLKATA, 6), 18.5),
        (("Asia/Kathmandu", 6), ("America/Chicago", 0), 29.75),
    ],
)
@pytest.mark.parametrize("day", [*(pytest.param(n, marks=pytest.mark.long) for n in (29, 30)), 31])
def test_a_change_of_the_calendar_lengthens_or_shortens_one_day(tmp_path, old, new, hours, day):
    file = scales(tmp_path).set("station", timezone=old[0], contract_hour=old[1])
    start = datetime(2026, 1, 28, old[1], tzinfo=ZoneInfo(old[0])).isoformat()
    before = 24 * (day - 28) + 5
    fill_hours(file, start, before)
    fill_hours(file.set("station", timezone=new[0], contract_hour=new[1]), start, 170 - before)
    file.set("station", timezone="Asia/Tokyo", contract_hour=15).write()  # It never ran.

    months = [stated(file, "--month", month)["periods"] for month in ("2026-01", "2026-02")]
    lines = [*months[0][27:], *months[1][:2]]
    right = [hours if date == day + 1 else 24 for date in range(28, 34)]
    assert [kilograms(line) / HOURLY for line in lines] == approx(right)
    assert {(line["quality"], line["missing_time"]) for line in lines} == {("good", 0)}
    assert all(one["end"] == other["start"] for one, other in pairwise(lines))
    days = as_json("records", file.path, "--period", "day", "--meter", "A")["records"]
    for line in lines:
        own = [each for each in days if line["start"] <= each["start"] < line["end"]]
        assert (own[-1]["end"], sum(map(kilograms, own))) == (line["end"], approx(kilograms(line)))
    changed = stated(file, "--day", "2026-02-01" if day == 31 else f"2026-01-{day + 1}")
    assert sum(map(kilograms, changed["periods"])) == approx(hours * HOURLY)
    assert {line["quality"] for line in changed["periods"]} == {"good"}


@pytest.mark.parametrize(
    ("zone", "contract_hour", "eve", "hours"),
    [
        (BERLIN, 2, "2026-03-28", [24, 23]),
        (BERLIN, 2, "2026-10-24", [24, 25]),
        (HOWE, 2, "2026-04-04", [24.5, 24]),
        (HOWE, 2, "2026-10-03", [24, 23.5]),
        (HOWE, 3, "2026-10-03", [23.5, 24]),
    ],
)
def test_hours_and_days_follow_the_clock(tmp_path, zone, contract_hour, eve, hours):
    file = scales(tmp_path).set("station", timezone=zone, contract_hour=contract_hour)
    start = datetime.fromisoformat(eve).replace(hour=contract_hour, tzinfo=ZoneInfo(zone))
    fill_hours(file, start.isoformat(), 51)
    days = stated(file, "--month", eve[:7])["periods"][start.day - 1 :][:2]
    assert [kilograms(day) / HOURLY for day in days] == approx(hours)
    lines = [
        line
        for day in (start.day, start.day + 1)
        for line in stated(file, "--day", f"{eve[:8]}{day:02}")["periods"]
    ]
    assert [kilograms(line) for line in lines] == approx([line["duration"] for line in lines])
    clocks = (datetime.fromisoformat(line["start"]).astimezone(ZoneInfo(zone)) for line in lines)
    assert sum(clock.minute != 0 for clock in clocks) == (zone == HOWE)


def test_the_open_hour_is_the_stations(tmp_path, monkeypatch):
    file = scales(tmp_path).set("station", timezone=KOLKATA)
    fill_hours(file, "2026-01-10T00:00+05:30", 15)
    now = parse_time("2026-01-10T15:40+05:30")
    monkeypatch.setattr("flowd.cli.accounting.statement.wall_time", lambda: now)
    total = stated(file, "--day", "2026-01-10")["total"]
    assert (total["missing_time"], total["open_time"], total["quality"]) == (0, 9 * 3600, "good")


@pytest.mark.parametrize(
    ("zone", "time", "words"),
    [
        (BERLIN, "2026-10-25T02:30", r"occurs twice.*T02:30\+02:00 or 2026-10-25T02:30\+01:00"),
        (BERLIN, "2026-03-29T02:30", "does not occur"),
        (HOWE, "2026-04-05T01:45", r"occurs twice.*\+11:00 or .*\+10:30"),
    ],
)
def test_a_time_that_occurs_twice_or_never_needs_its_offset(tmp_path, zone, time, words):
    settings = scales(tmp_path).set("station", timezone=zone).load().settings
    with pytest.raises(InputError, match=f"^end: .*{words}"):
        window_of(None, time, settings)
    assert window_of(f"{time}+01:00", None, settings).start == parse_time(f"{time}+01:00")


def test_a_date_needs_no_offset_where_the_clocks_change_at_midnight(tmp_path):
    settings = scales(tmp_path).set("station", timezone="America/Havana").load().settings
    window = window_of("2026-03-08", "2026-11-01", settings)
    assert window == (parse_time("2026-03-08T05:00Z"), parse_time("2026-11-01T04:00Z"))
