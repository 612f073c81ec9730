"""The same gas has the same U in a record, on a statement and in a running total."""

import math

import pytest
from pytest import approx

from flowd.api import replay_log
from tests.support.commands import WHO, as_json, command
from tests.support.history import imported
from tests.support.sums import POINT, counter, sums_file

START, STEP, ROWS = "2026-01-01T00:00+05:30", 1200, 3 * 72 + 1
METERS = "FE-601", "FE-602", "FE-603", "FQ-604", "FQ-605", "NET"


def row(n):
    """One run swings and turns round, the other stops at night, and the inlet is counted."""
    return POINT | {
        "FT-601": round(1500 * n + 900 * math.sin(n / 3)),
        "PT-601": 40 + math.sin(n / 2),
        "PDT-602": 10 + 40 * math.sin(n / 11) + 3 * (-1) ** n,
        "PDT-603": max(50 * math.sin(n * math.tau / 72), 0),
    }


@pytest.fixture
def station(tmp_path):
    file = counter(sums_file(tmp_path), 10).set("station", timezone="Asia/Kolkata", contract_hour=0)
    del file.document["signals"]["FT-602"]
    file.set("meters.FE-602", direction="both").set("signals.PDT-602", span=[-60, 60])
    file.set("meters.NET", kind="sum", add=["FE-602"], subtract=["FE-603"], direction="both")
    return file, imported(file, list(map(row, range(ROWS))), STEP, START)


def uncertainties(payload, noun="quantities"):
    return {
        (way, name): each["U"]
        for way in ("", "reverse_")
        for name, each in payload.get(way + noun, {}).items()
    }


def days_of(file, meter):
    records = as_json("records", file.path, "--period", "day", "--meter", meter)["records"]
    return [day.get("corrected", day) for day in records if day["flow_time"]]


def test_a_month_and_its_days_have_the_uncertainty_of_their_totals_and_records(station):
    file, log = station
    last = {reading["meter"]: reading for reading in replay_log(file.load(), log)}
    month = as_json("statement", file.path, "--month", "2026-01")["meters"]
    for meter in METERS:
        total = uncertainties(month[meter]["total"])
        assert total == approx(uncertainties(last[meter], "totals"), rel=1e-6), meter
        days = days_of(file, meter)
        for day, line in zip(days, month[meter]["periods"][:3], strict=True):
            assert uncertainties(line) == approx(uncertainties(day), rel=1e-6), meter
    swinging = month["FE-602"]
    for way in (("", "mass"), ("reverse_", "mass")):
        in_full = sum(uncertainties(line)[way] for line in swinging["periods"])
        assert 0 < uncertainties(swinging["total"])[way] < 0.8 * in_full


def test_corrected_hours_add_as_if_they_had_been_measured_so(station):
    file, log = station
    right = file.set("meters.FE-602", bore_diameter="55 mm").write()
    command("correct", right, right, "--from", "2026-01-01", "--to", "2026-01-04", "--apply", *WHO)
    last = {reading["meter"]: reading for reading in replay_log(file.load(), log)}
    month = as_json("statement", file.path, "--month", "2026-01")["meters"]
    total = uncertainties(month["FE-602"]["total"])
    assert total == approx(uncertainties(last["FE-602"], "totals"), rel=1e-6)
    for meter in ("FE-602", "FQ-604"):
        assert month[meter]["total"]["corrections"]
        for day, line in zip(days_of(file, meter), month[meter]["periods"][:3], strict=True):
            assert uncertainties(line) == approx(uncertainties(day), rel=1e-6), meter
