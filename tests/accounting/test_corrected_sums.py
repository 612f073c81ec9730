"""A corrected sum or balance equals a replay that had the right settings, with its U and E_n."""

import cProfile
import pstats

import pytest
from pytest import approx

from flowd.model import encode
from flowd.replay import Replay
from flowd.station import load_station
from tests.support.amending import checked, correct, in_force, meters, minutes, record, variant
from tests.support.commands import command
from tests.support.history import imported
from tests.support.scales import fill_hours, scales
from tests.support.stations import having
from tests.support.sums import POINT, sums_file

ALL = minutes(0, 120)


def replayed(path, log):
    records = []
    for _ in Replay(load_station(path), log, on_record=records.append):
        pass
    return list(map(encode.record, records))


def figures(own):
    mass = own["quantities"]["mass"]
    return mass["value"], mass["U"], own.get("en", 0), own.get("balance", {}).get("U", 0)


@pytest.mark.parametrize(("retention", "rel"), [("100 d", 1e-7), ("10 min", 0.03)])
def test_sums_have_the_uncertainties_of_their_corrected_members(tmp_path, retention, rel):
    file = sums_file(tmp_path).set("station", timezone="UTC", contract_hour=10, cycle="60 s")
    rows = [POINT | {"FT-602": 1, "PDT-602": 40 + row % 7 / 10} for row in range(121)]
    log = imported(file.set("ledger", retention=retention), rows)
    right = variant(file, **{"meters.FE-602": {"bore_diameter": "62 mm"}})
    text = command("correct", file.path, right, *ALL).decode()
    assert all(len(line.split()) == 7 for line in text.splitlines() if "FQ-605" in line)
    shown = correct(file, right, *ALL)
    assert shown["meters"]["FQ-605"]["totals"]["mass"]["percent"] is None
    expected = replayed(right, log)
    for meter in ("FQ-604", "FQ-605"):
        for period, within in (("hour", rel), ("day", max(rel, 1e-4))):
            own = in_force(file, meter, period)[0]
            first = having(expected, meter=meter, period=period)[0]
            assert figures(own) == approx(figures(first), rel=within)
            assert ("imbalance" in own["flags"]) == ("imbalance" in first["flags"])
    assert checked(file) == ([], [])


def test_a_sums_members_can_be_corrected(tmp_path):
    file = meters(tmp_path, "ABC").set("meters.S", kind="sum", add=["A", "B"])
    log = record(file, 2, lambda minute: {"FT-C": 100})
    correct(file, "--set", 'meters.S.add=["A", "C"]', *ALL)
    expected = having(replayed(variant(file, **{"meters.S": {"add": ["A", "C"]}}), log), meter="S")
    assert figures(in_force(file, "S")[0]) == approx(figures(expected[0]))
    assert expected[0]["quantities"]["mass"]["value"] == approx(3700)


def test_a_sum_follows_members_that_have_different_gases_for_a_time(tmp_path):
    record(file := meters(tmp_path, "AB").set("meters.S", kind="sum", add=["A", "B"]), 2)
    correct(file, "--set", "gases.gas.composition={C1 = 90, N2 = 10}", "--meter", "A", *ALL)
    a, b, total = (in_force(file, name)[0]["quantities"]["energy"] for name in "ABS")
    assert a["value"] < 0.95 * b["value"]
    assert total["value"] == approx(a["value"] + b["value"])
    assert max(a["U"], b["U"]) < total["U"] < a["U"] + b["U"]


def test_the_work_grows_only_as_the_hours_do(tmp_path):
    """It is counted in calls of Python functions, which no busy machine changes."""
    file = scales(tmp_path, "AB").set("meters.S", kind="sum", add=["A", "B"])
    fill_hours(file, "2026-01-15T08:00Z", 66)
    asked = "correct", file.path, "--set", "signals.FT-A.scale=2"
    command(*asked, *minutes(0, 60))
    calls = []
    for hours in (6, 36, 66):
        with cProfile.Profile() as profile:
            command(*asked, *minutes(0, 60 * hours))
        calls.append(pstats.Stats(profile).total_calls)
    assert calls[2] - calls[1] < 1.1 * (calls[1] - calls[0])
