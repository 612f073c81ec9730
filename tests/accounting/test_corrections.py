"""A corrected past equals a replay that had the right settings."""

import subprocess
import sys
from copy import deepcopy

import pytest
from pytest import approx

from flowd.api import replay_log
from flowd.errors import InputError
from tests.support.commands import WHO, as_json, command
from tests.support.history import gas, imported, replayed_hours, wavering, write_log
from tests.support.ledger import audit, edit, fill, journal
from tests.support.stations import StationFile, having
from tests.support.sums import POINT, sums_file

ALL = "--from", "2026-01-15", "--to", "2026-01-16"
ROWS = [wavering(row) for row in range(4 * 60 + 31)]


def copy_of(file, name="right"):
    (folder := file.folder / name).mkdir()
    file.write()
    return StationFile(folder, file.folder)


def total(file, meter="FE-101", *options):
    return as_json("statement", file.path, "--day", "2026-01-15", *options)["meters"][meter][
        "total"
    ]


def apply(file, right, *options):
    return as_json("correct", file.path, right.write(), *(options or ALL), "--apply", *WHO)


def between(start, end):
    return "--from", f"2026-01-15T{start}Z", "--to", f"2026-01-15T{end}Z"


@pytest.fixture
def file(example):
    return example.set("station", timezone="UTC", contract_hour=0)


@pytest.mark.parametrize(
    ("meter", "place", "keys"),
    [
        ("FE-101", "meters.FE-101", {"bore_diameter": "110 mm"}),
        ("FE-101", "station", {"atmospheric_pressure": "90 kPa"}),
        ("FE-201", "gases.pipeline", {"composition": {"methane": 96, "nitrogen": 4}}),
        ("FE-201", "meters.FE-201", {"curve": "nim2014"}),
        ("FE-301", "meters.FE-301", {"throat_diameter": "26 mm"}),
    ],
)
def test_it_shows_first_and_then_equals_a_replay(file, meter, place, keys):
    log, right = imported(file, ROWS), copy_of(file).set(place, **keys)
    before = journal(file.load())
    shown = as_json("correct", file.path, right.write(), *ALL)
    assert (shown["applied"], journal(file.load())) == (False, before)
    assert "only from 2026-01-15 08:00:00+00:00 to 2026-01-15 12:30" in shown["notes"][0]
    assert apply(file, right)["meters"] == shown["meters"]

    after, expected = total(file, meter), replayed_hours(right.load(), log, meter)
    *_, last = (each for each in replay_log(right.load(), log) if each["meter"] == meter)
    for name, figures in shown["meters"][meter]["totals"].items():
        assert gas([after], name) == approx(gas(expected, name), rel=1e-12) == figures["corrected"]
        # A stored budget has eight digits.
        assert after["quantities"][name]["U"] == approx(last["totals"][name]["U"], rel=1e-7)
        assert after["original_quantities"][name]["value"] == approx(figures["original"])
    assert journal(file.load())[: len(before)] == before
    assert audit(file.load()).problems == []
    assert apply(file, right)["applied"] is False
    [day] = as_json("records", file.path, "--period", "day", "--meter", meter)["records"]
    assert gas([day["corrected"]], name) == approx(gas(expected, name), rel=1e-12)


def test_only_the_meters_and_the_minutes_that_are_named_change_and_the_last_word_holds(file):
    log, plates = imported(file, ROWS), {}
    for bore in (105, 110):
        plates[bore] = copy_of(file, str(bore)).set("meters.FE-101", bore_diameter=f"{bore} mm")
    assert list(apply(file, plates[105], *between("08:20", "11:45"))["meters"]) == ["FE-101"]
    apply(file, plates[110], *between("09:10:30", "09:40"))

    def flows(settings):
        return [each["values"]["mass_flow"]["value"] / 60 for each in settings.run("FE-101", *ROWS)]

    first, second, third = (flows(each) for each in (file, *plates.values()))
    expected = sum([*first[1:21], *second[21:71], *third[72:101], *second[101:226], *first[226:]])
    expected += (second[71] + third[71]) / 2
    assert gas([total(file)], "mass") == approx(expected, rel=1e-12)
    apply(file, file)
    as_first = replayed_hours(file.load(), log, "FE-101")
    assert gas([total(file)]) == approx(gas(as_first), rel=1e-12)


def counting(rows, per_pulse=1):
    count = 0
    for row in rows:
        count += round(60 * row["FT-201"])
        yield row | {"FT-201": count * per_pulse}


def test_a_wrong_scale_is_taken_back_to_the_register(file):
    file.with_counter().set("signals.PDT-101", scale=0.001, offset=0.5)
    imported(file, list(counting(ROWS)))
    right = (
        copy_of(file).set("signals.PDT-101", scale=0.0009, offset=0).set("signals.FT-201", scale=2)
    )
    apply(file, right, *between("09:00", "12:00"))
    rows = [row | {"PDT-101": 0.9 * (row["PDT-101"] - 0.5)} for row in counting(ROWS, 2)]
    log = write_log(right.folder / "true.csv", rows)
    made = as_json("statement", file.path, "--day", "2026-01-15")["meters"]
    for meter in ("FE-101", "FE-201"):
        expected = replayed_hours(right.load(), log, meter)[1:4]
        assert gas(made[meter]["periods"][9:12]) == approx(gas(expected), rel=1e-12)


@pytest.mark.parametrize("counter", [False, True])
def test_expired_inputs_are_corrected_by_the_integral_value(file, counter):
    file.set("station", cycle="60 s").set("ledger", retention="100 min")
    log = imported(
        file.with_counter() if counter else file, list(counting(ROWS)) if counter else ROWS
    )
    right = copy_of(file).set("meters.FE-101", bore_diameter="110 mm")
    right.set("station", atmospheric_pressure="80 kPa").set("signals.PT-201", scale=1.02)
    shown = apply(file, right.set("meters.FE-301", liquid_density="900 kg/m3"))
    assert shown["meters"]["FE-101"]["methods"] == {"integral_value": 3, "inputs": 2}
    assert any("FE-301: 3 hours are NOT corrected" in note for note in shown["notes"])
    rows = [row | {"PT-201": row["PT-201"] * 1.02} for row in (counting(ROWS) if counter else ROWS)]
    for meter in ("FE-101", "FE-201"):
        expected = replayed_hours(right.load(), write_log(log, rows), meter)
        assert gas([total(file, meter)]) == approx(gas(expected), rel=5e-5)
        assert shown["meters"][meter]["totals"]["mass"]["difference"] > 0.005 * gas(
            expected, "mass"
        )


def test_altered_inputs_are_not_believed(file):
    imported(file, ROWS)
    edit(file.load(), "UPDATE frames SET time = time + 1 WHERE id = 100")
    shown = apply(file, copy_of(file).set("meters.FE-101", bore_diameter="110 mm"))
    assert shown["meters"]["FE-101"]["methods"] == {"inputs": 4, "integral_value": 1}


def test_a_wrong_clock_doubles_no_gas(file):
    """The clock goes back into an hour that has its record already."""
    rows = [wavering(n) | {"elapsed": 5 * n, "ahead": -1800 * (n >= 800)} for n in range(1500)]
    fill(file.load(), rows)
    right = copy_of(file).set("meters.FE-101", bore_diameter="110 mm")
    fill(right.load(), rows)
    assert apply(file, right)["meters"]["FE-101"]["methods"] == {"inputs": 4}
    assert gas([total(file)]) == approx(gas([total(right)]), rel=1e-9)


def test_sums_and_balances_follow_their_members(tmp_path):
    file = sums_file(tmp_path)
    rows = [POINT | {"FT-602": 1, "PDT-602": 40 + row % 7} for row in range(121)]
    log, right = imported(file, rows), copy_of(file).set("meters.FE-602", bore_diameter="52 mm")
    assert list(apply(file, right, *ALL, "--meter", "FE-602")["meters"]) == [
        "FE-602",
        "FQ-604",
        "FQ-605",
    ]
    for meter in ("FQ-604", "FQ-605"):
        expected = replayed_hours(right.load(), log, meter)
        assert gas([total(file, meter)]) == approx(gas(expected), rel=1e-9)
    hour = as_json("records", file.path, "--meter", "FQ-605")["records"][0]["corrected"]
    assert hour["balance"]["difference"] == approx(expected[0]["balance"]["difference"], rel=1e-9)


def test_a_gap_takes_a_stated_estimate_which_outlives_a_correction(file):
    imported(file, [None if 50 < n < 140 else row for n, row in enumerate(ROWS)])
    measured, estimate = (
        total(file),
        ("correct", file.path, *between("08:00", "12:00"), "--meter", "FE-101"),
    )
    command(*estimate, "--estimate", "1000 m3/h", "--apply", *WHO)
    command(*estimate, "--estimate", "3 e3m3", "--apply", *WHO)
    apply(file, copy_of(file).set("meters.FE-101", bore_diameter="110 mm"))
    filled = total(file)
    for group in ("estimated_quantities", "fault_quantities"):
        assert filled[group]["standard_volume"]["value"] == approx(3000)
        heat = filled[group]["energy"]["value"] / 3000
        assert heat == approx(measured["heating_value"]["value"], rel=1e-9)
    assert (filled["estimated_time"], "estimated" in filled["flags"]) == (approx(90 * 60), True)
    assert b"1.5 h, with 3,000.000 m3, of the missing time are estimated" in command(
        "statement", file.path, "--day", "2026-01-15"
    )


def test_a_counters_gap_takes_no_estimate(file):
    rows = [None if 50 < n < 140 else row for n, row in enumerate(counting(ROWS))]
    imported(file.with_counter(), rows)
    with pytest.raises(InputError, match="would count twice"):
        command("correct", file.path, *ALL, "--meter", "FE-201", "--estimate", "5 m3")


def test_each_mistake_is_named_and_changes_nothing(file):
    imported(file, ROWS)
    before, right = journal(file.load()), copy_of(file).set("meters.FE-101", bore_diameter="110 mm")
    usual, spare = deepcopy(right.document), right.document["signals"]["TT-101"] | {"address": 77}
    for options, change, words in [
        ((*ALL, "--meter", "FE-11"), {}, 'no meter "FE-11".*FE-101'),
        (("--from", "yesterday", "--to", "2026-01-16"), {}, "--from: .* is no time"),
        (between("10:00", "09:00"), {}, "must be earlier"),
        (("--from", "2025-01-15", "--to", "2025-01-16"), {}, "has no finished hour"),
        ((*ALL, "--estimate", "5 m3"), {}, "either a corrected station file"),
        (ALL, {"station": {"name": "other"}}, "is of the station"),
        (ALL, {"station": {"base_temperature": "15 degC"}}, "another base_temperature"),
        (
            ALL,
            {"signals.TT-9": spare, "meters.FE-101": {"temperature": "TT-9"}},
            "TT-9 was not recorded",
        ),
    ]:
        right.document = deepcopy(usual)
        for place, keys in change.items():
            right.set(place, **keys)
        with pytest.raises(InputError, match=words):
            apply(file, right, *options)
    with pytest.raises(InputError, match="add --by NAME and --reason TEXT"):
        command("correct", file.path, right.path, *ALL, "--apply")
    for text, words in (
        ("5 bar", "give standard_volume in one of"),
        ("5 scf", "another base"),
        ("-5 m3", "from 0"),
    ):
        with pytest.raises(InputError, match=f"--estimate: .*{words}"):
            command(
                "correct", file.path, *ALL, "--meter", "FE-101", "--estimate", text, "--apply", *WHO
            )
    with pytest.raises(InputError, match="has no row after"):
        imported(file, ROWS)
    assert journal(file.load()) == before


KILLED_AT = """
import os, sys
from flowd.cli import main
from flowd.ledger.write.transaction import Transaction
add, count = Transaction.add_entries, int(sys.argv.pop())
def dying(transaction, entries):
    add(transaction, entries[:count])
    os.kill(os.getpid(), 9)
Transaction.add_entries = dying
main()
"""


def test_a_kill_while_applying_leaves_none_of_it(file):
    imported(file, ROWS)
    before, right = journal(file.load()), copy_of(file).set("meters.FE-101", bore_diameter="110 mm")
    arguments = "correct", file.path, right.write(), *ALL, "--apply", *WHO
    assert subprocess.run([sys.executable, "-c", KILLED_AT, *arguments, "4"]).returncode == -9
    assert journal(file.load()) == before
    command(*arguments)
    assert len(having(journal(file.load()), type="correction")) == 5
    assert audit(file.load()).problems == []
