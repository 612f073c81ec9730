"""Meter A has 1 kg/s forward, and then in reverse for the last six hours of January."""

import copy
import csv
import io
import json
import shutil
import zipfile

import openpyxl
import pytest
import tomli_w
from pytest import approx

from flowd.accounting.statements import check_closings
from flowd.cli import journal as appending
from flowd.errors import InputError
from flowd.fleet import open_database
from flowd.ledger import Window, open_reader
from flowd.ledger.audit.comparing import differences
from flowd.model import parse_time
from tests.support.commands import WHO, as_json, command
from tests.support.fleet import Fleet, journal_messages, query
from tests.support.ledger import edit, journal
from tests.support.scales import HOURLY, fill_hours, kilograms, scales

START, JANUARY, FEBRUARY, MARCH = "2026-01-31T00:00+05:30", "2026-01", "2026-02", "2026-03"
MORNING, EVENING = (
    ("--from", f"2026-01-31T{h:02}:00", "--to", f"2026-01-31T{h + 2:02}:00") for h in (3, 20)
)
FIRST_HOUR = "id = (SELECT min(id) FROM journal WHERE kind = 'hour')"


def station(folder):
    file = scales(folder, "AB").set("station", timezone="Asia/Kolkata")
    return file.set("meters.A", direction="both").set("meters.S", kind="sum", add=["A", "B"])


def flows(hour):
    return {"FT-A": -HOURLY, "FT-B": 3 * HOURLY} if 18 <= hour < 24 else {}


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    file = station(tmp_path_factory.mktemp("history"))
    fill_hours(file, START, 26, flows)
    return file


@pytest.fixture
def file(history, tmp_path):
    own = copy.copy(history)
    own.folder = shutil.copytree(history.folder, tmp_path / "station")
    own.path, own.document = own.folder / "station.toml", copy.deepcopy(history.document)
    return own


def close(file, month=JANUARY):
    return command("close", file.path, "--month", month, "--accept", *WHO)


def correct(file, scale, span):
    document = copy.deepcopy(file.document)
    document["signals"]["FT-A"]["scale"] = scale
    (right := file.folder / "right.toml").write_text(tomli_w.dumps(document))
    return command("correct", file.path, right, *span, "--apply", *WHO)


def stated(file, month):
    return as_json("statement", file.path, "--month", month)


def adjusted(file, month, meter="A"):
    own = stated(file, month)["meters"][meter]["adjustments"]
    return [(each["month"], each["billed_in"], round(kilograms(each), 6)) for each in own]


def checked(file):
    """What differs, and what could not be checked."""
    compared = []
    with open_reader(file.load().data_dir) as reader:
        unchecked = check_closings(reader, Window(), lambda *pair: compared.append(pair))
    assert compared or unchecked
    return [each.message for pair in compared for each in differences(*pair)], unchecked


def test_a_closed_month_stays_and_each_adjustment_is_billed_once(file):
    before = stated(file, JANUARY)
    assert "closed" not in before
    assert kilograms(before["meters"]["A"]["total"]) == approx(12 * HOURLY)
    close(file)
    after = stated(file, JANUARY)
    assert (after.pop("closed")["by"], after) == ("shift B", before)

    correct(file, 1.5, MORNING)
    for month in (JANUARY, FEBRUARY):
        assert adjusted(file, month) == adjusted(file, month, "S") == [(JANUARY, FEBRUARY, HOURLY)]
        assert adjusted(file, month, "B") == []
    types = [entry["type"] for entry in journal(file.load())]
    assert types[-3:] == ["correction", "adjustment", "adjustment"]

    close(file, FEBRUARY)
    correct(file, 1.25, EVENING)
    correct(file, 1, MORNING)
    later = (JANUARY, MARCH, -1.5 * HOURLY)
    assert adjusted(file, JANUARY) == [(JANUARY, FEBRUARY, HOURLY), later]
    assert adjusted(file, FEBRUARY) == [(JANUARY, FEBRUARY, HOURLY)]
    assert adjusted(file, MARCH) == adjusted(file, MARCH, "S") == [later]  # It has no hours.
    [own] = stated(file, MARCH)["meters"]["A"]["adjustments"]
    masses = (own["parts"][f"{way}quantities"]["mass"]["value"] for way in ("", "reverse_"))
    assert (*masses, len(own["corrections"])) == (approx(-HOURLY), approx(HOURLY / 2), 2)

    close(file, MARCH)
    assert adjusted(file, MARCH) == [later]
    with pytest.raises(InputError, match="no finished hour"):
        stated(file, "2026-04")
    for name, meter in stated(file, JANUARY)["meters"].items():
        assert meter | {"adjustments": []} == before["meters"][name]
    assert checked(file) == ([], [])


def test_a_correction_that_is_undone_leaves_no_adjustment(file):
    close(file)
    correct(file, 1.1, MORNING)
    command("correct", file.path, "--undo", 1, "--apply", *WHO)
    assert adjusted(file, JANUARY) == adjusted(file, FEBRUARY, "S") == []


def test_an_estimate_in_reverse_adjusts_its_meter_and_the_sum(file):
    close(file)
    estimate = "--meter", "A", "--estimate", "1000 kg", "--reverse", "--override"
    command("correct", file.path, *estimate, *EVENING, "--apply", *WHO)
    right = [(JANUARY, FEBRUARY, 2 * HOURLY - 1000)]
    assert adjusted(file, FEBRUARY) == adjusted(file, FEBRUARY, "S") == right
    [own] = stated(file, JANUARY)["meters"]["A"]["adjustments"]
    assert own["parts"]["reverse_fault_quantities"]["mass"]["value"] == approx(1000)


def test_hours_that_are_issued_later_are_an_adjustment_whatever_the_calendar_then(tmp_path):
    file = station(tmp_path)
    fill_hours(file, "2026-01-30T20:00+05:30", 2)
    close(file)
    fill_hours(file.set("station", contract_hour=3), "2026-01-30T20:00+05:30", 30)
    correct(file, 2, MORNING)
    assert adjusted(file, JANUARY) == adjusted(file, FEBRUARY) == [(JANUARY, FEBRUARY, 28 * HOURLY)]
    billed = json.loads(
        command("close", file.path, "--month", FEBRUARY, "--accept", *WHO, "--json")
    )
    assert kilograms(billed["meters"]["A"]["total"]) == approx(4 * HOURLY)
    assert adjusted(file, JANUARY) == adjusted(file, FEBRUARY) == [(JANUARY, FEBRUARY, 28 * HOURLY)]
    published = [
        e for e in journal(file.load()) if (e["type"], e.get("meter")) == ("adjustment", "A")
    ]
    assert list(map(kilograms, published)) == approx([2 * HOURLY, 26 * HOURLY])
    assert checked(file) == ([], [])


def overtake(monkeypatch, name, other):
    """Another command runs between this one's reading and its writing."""
    waiting = [other]

    def append(*given):
        if waiting:
            waiting.pop()()
        appending.append(*given)

    monkeypatch.setattr(f"flowd.cli.accounting.{name}.append", append)


def test_a_correction_during_a_closing_is_in_the_bill(file, monkeypatch):
    overtake(monkeypatch, "close", lambda: correct(file, 1.5, MORNING))
    close(file)
    own = stated(file, JANUARY)["meters"]["A"]
    assert (kilograms(own["total"]), own["adjustments"]) == (approx(13 * HOURLY), [])


def test_a_closing_during_a_correction_makes_it_an_adjustment(file, monkeypatch):
    overtake(monkeypatch, "correct", lambda: close(file))
    assert b"2026-01 is closed" in correct(file, 1.5, MORNING)
    assert adjusted(file, JANUARY) == [(JANUARY, FEBRUARY, HOURLY)]
    assert journal(file.load())[-1]["type"] == "adjustment"


def test_of_two_closings_at_once_one_is_refused(file, monkeypatch):
    overtake(monkeypatch, "close", lambda: close(file))
    with pytest.raises(InputError, match="already closed"):
        close(file)


def test_every_form_has_the_closing_and_the_adjustment(file, tmp_path):
    close(file)
    correct(file, 1.5, MORNING)
    for month in (JANUARY, FEBRUARY):
        asked = "statement", file.path, "--month", month, "--meter", "A"
        table = command(*asked, "--format", "csv").decode()
        *_, total, last = csv.DictReader(io.StringIO(table))
        assert (last["line"], last["adjusted_month"]) == ("adjustment", JANUARY)
        assert float(last["mass in all [kg]"]) == approx(HOURLY)
        assert bool(total.get("closed")) == (month == JANUARY)
    page, book = tmp_path / "page.html", io.BytesIO(command(*asked, "--format", "xlsx"))
    text = command(*asked, "--report", page).decode()
    notes = str(list(openpyxl.load_workbook(book)["Notes"].values))
    for shown in (text, page.read_text(), table, notes):
        assert "2026-01 is adjusted by +" in shown
    day = as_json("statement", file.path, "--day", "2026-01-31")["meters"]["A"]
    assert kilograms(day["total"]) == approx(13 * HOURLY)
    assert "since 2026-01 was closed" in day["notes"][-1]


def test_a_package_has_the_adjustments_of_its_month_whenever_they_were_made(tmp_path):
    file = station(tmp_path)
    fill_hours(file, START, 6)
    close(file)
    correct(file, 1.5, MORNING)
    fill_hours(file.set("station", contract_hour=3), START, 46)
    correct(file, 2, EVENING)
    for number, month in enumerate((JANUARY, FEBRUARY, FEBRUARY)):
        if number == 2:
            close(file, FEBRUARY)
        package = tmp_path / f"{number}.zip"
        command("audit", file.path, "--month", month, "--output", package)
        assert command("verify", package).startswith(b"PASSED")
        table = command("statement", file.path, "--month", month, "--format", "csv")
        assert zipfile.Path(package, "statement.csv").read_bytes() == table
    command("audit", file.path, "--day", "2026-01-31", "--output", package := tmp_path / "day.zip")
    assert b"closing of 2026-01 is not derived again" in command("verify", package)


def test_a_collector_stores_bills_and_adjustments(file):
    close(file)
    correct(file, 1.5, MORNING)
    url = str(file.folder / "fleet.sqlite")
    with open_database(url, writable=True) as database:
        Fleet(url, database).store(*journal_messages(file.load()))
    kept = query(url, "SELECT type FROM entries WHERE chain != 'altered' ORDER BY id")
    assert kept == [(entry["type"],) for entry in journal(file.load())]
    assert {("bill",), ("month_closed",), ("adjustment",)} <= set(kept)


def test_findings_must_be_accepted_and_are_recorded(file):
    with pytest.raises(InputError, match=r"has \d+ findings?.*add --accept"):
        command("close", file.path, "--month", FEBRUARY, *WHO)
    found = as_json("validate", file.path, "--month", FEBRUARY, exits=1)["findings"]
    close(file, FEBRUARY)
    accepted = stated(file, FEBRUARY)["closed"]["findings"]
    assert [each["message"] for each in accepted] == [each["message"] for each in found]


def test_a_month_that_is_open_closed_or_altered_is_refused(file, monkeypatch):
    with monkeypatch.context() as patch:
        now = parse_time("2026-01-31T23:59+05:30")
        patch.setattr("flowd.cli.accounting.close.wall_time", lambda: now)
        with pytest.raises(
            InputError, match=r"not ended; close it after 2026-02-01 00:00:00\+05:30"
        ):
            close(file)
    close(file, FEBRUARY)
    with pytest.raises(InputError, match=r"already closed .* by shift B"):
        close(file, FEBRUARY)
    alter(file, FIRST_HOUR, "$.quantities.mass.value")
    with pytest.raises(InputError, match=r"altered: entry \d"):
        close(file)


def alter(file, where, path):
    edit(file.load(), f"UPDATE journal SET body = json_set(body, '{path}', 1.5) WHERE {where}")


@pytest.mark.parametrize(
    ("where", "path", "is_as_billed"),
    [
        (FIRST_HOUR, "$.quantities.mass.value", True),
        ("json_extract(body, '$.type') = 'bill'", "$.total.quantities.mass.value", False),
        ("json_extract(body, '$.type') = 'adjustment'", "$.parts.quantities.mass.value", True),
    ],
)
def test_an_edit_after_the_closing_shows(file, where, path, is_as_billed):
    close(file)
    correct(file, 1.5, MORNING)
    alter(file, where, path)
    own = stated(file, JANUARY)["meters"]["A"]
    assert own["notes"][0].startswith("ALTERED")
    assert (kilograms(own["total"]) == approx(12 * HOURLY)) == is_as_billed
    assert " of A for 2026-01." in checked(file)[0][0]


def test_a_bill_outlasts_its_records(file):
    close(file)
    correct(file, 1.5, MORNING)
    before = stated(file, JANUARY)["meters"]["A"]
    edit(file.load(), "DELETE FROM journal WHERE id < 80")
    after = stated(file, JANUARY)["meters"]["A"]
    for key in ("periods", "adjustments"):
        assert list(map(kilograms, after[key])) == approx(list(map(kilograms, before[key])))
    assert kilograms(after["total"]) == approx(12 * HOURLY)
    assert b"no longer give the same" in command("statement", file.path, "--month", JANUARY)
    found, unchecked = checked(file)
    assert (found, len(unchecked)) == ([], 2)
