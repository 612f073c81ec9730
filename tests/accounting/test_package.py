import json
import re
import shutil
import tracemalloc
import zipfile

import pytest
from pytest import approx

from flowd.errors import InputError
from tests.support import forgery
from tests.support.commands import WHO, as_json, command
from tests.support.forgery import with_mended_manifest
from tests.support.history import imported, wavering
from tests.support.ledger import edit
from tests.support.stations import DATA, StationFile, having


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """By name, those of a package whose station and ledger are gone."""
    file = StationFile(folder := tmp_path_factory.mktemp("package"))
    rows = [wavering(n) | ({"TT-101": ""} if n == 30 else {}) for n in range(300)]
    imported(file, rows, step=600, start="2026-01-14T12:00+00:00")
    path, package = file.set("meters.FE-101", bore_diameter="110 mm").write(), folder / "day.zip"
    command(
        "correct", path, path, "--from", "2026-01-15T12:00", "--to", "2026-01-16", "--apply", *WHO
    )
    command("audit", path, "--day", "2026-01-15", "--output", package)
    with zipfile.ZipFile(package) as opened:
        found = {name: opened.read(name) for name in opened.namelist()}
    shutil.rmtree(folder)
    return found


def verdict(folder, files, exits):
    with zipfile.ZipFile(folder / "copy.zip", "w") as package:
        for name, content in files.items():
            package.writestr(name, content)
    return as_json("verify", folder / "copy.zip", exits=exits)


def edited(content):
    """One digit or letter near the middle is another."""
    at = re.compile(rb"[0-8a-y]").search(content, len(content) // 2).start()
    return content[:at] + bytes([content[at] + 1]) + content[at + 1 :]


def test_it_is_whole_and_checks_by_itself(files, tmp_path):
    assert verdict(tmp_path, files, 0)["readings"] >= 4 * 144
    settings = [text.decode() for name, text in files.items() if name.endswith("settings.txt")]
    assert sum('FE-101.bore_diameter = "110 mm"' in each for each in settings) == 1
    assert all('FE-101.pressure_location = "upstream"  # default' in each for each in settings)
    assert files["hours.csv"].count(b"\n") == 1 + 4 * 24
    assert files["corrections.csv"].count(b"\n") == 1 + 12
    assert b"correction_applied" in files["events.csv"]
    snapshot = files["snapshot.txt"].decode()
    by_hand, by_flowd = (
        re.findall(rf"{who}: standard_flow = (?:.* = )?([\d.]+)", snapshot)
        for who in ("by hand", "flowd")
    )
    assert len(by_hand) == 3
    assert list(map(float, by_hand)) == approx(list(map(float, by_flowd)), rel=1e-7)


@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.long)])
def test_an_edit_to_any_file_fails_its_check(files, tmp_path, stride):
    assert len(files) > 15
    key = forgery.new_key()  # No key is demanded, so only the rows can show the edit.
    verdict(tmp_path, with_mended_manifest(files, key), 0)
    for name, content in list(files.items())[::stride]:
        changed = files | {name: edited(content)}
        assert verdict(tmp_path, changed, 1)["problems"], name
        assert verdict(tmp_path, {n: c for n, c in files.items() if n != name}, 1)["problems"], name
        if not name.startswith("manifest"):
            assert verdict(tmp_path, with_mended_manifest(changed, key), 1)["problems"], name
    assert verdict(tmp_path, files | {"extra.txt": b""}, 1)["problems"] == ["extra.txt: was added"]


def test_a_cut_file_fails_with_a_message(files, tmp_path):
    verdict(tmp_path, files, 0)
    (path := tmp_path / "copy.zip").write_bytes(path.read_bytes()[:5000])
    assert b"is damaged" in command("verify", path, exits=1)


def test_the_first_releases_ledger_is_stated_corrected_and_packed(tmp_path):
    shutil.copytree(DATA / "ledger_format_1", folder := tmp_path / "old")
    file = StationFile(folder, DATA / "ledger_format_1")
    command("audit", file.path, "--month", "2026-01", "--output", tmp_path / "before.zip")
    file.set("meters.FE-101", bore_diameter="110 mm").write()
    shown = as_json(
        "correct",
        file.path,
        file.path,
        "--from",
        "2026-01-01",
        "--to",
        "2026-02-01",
        "--apply",
        *WHO,
    )
    assert shown["meters"]["FE-101"]["methods"] == {"inputs": 1}
    command("audit", file.path, "--month", "2026-01", "--output", tmp_path / "after.zip")
    for checked in (tmp_path / "before.zip", tmp_path / "after.zip", file.path):
        assert as_json("verify", checked)["cycles"] == 40


def test_it_holds_only_its_own_time_though_a_correction_came_days_later(tmp_path):
    file = StationFile(tmp_path, DATA / "ledger_format_2_corrected")
    rows = [{"PT-1": 30, "TT-1": 12, "PDT-1": 20 + n / 9, "FQ-2": 9000 * n} for n in range(96)]
    imported(file, rows[:72], step=3600, start="2026-01-09T06:00+05:30")
    file.set("meters.FE-1", description="Sold to another")
    imported(file, [None] * 72 + rows[72:], step=3600, start="2026-01-09T06:00+05:30")
    for day in (10, 12):
        span = "--from", f"2026-01-{day}T07:00", "--to", f"2026-01-{day}T09:00"
        command(
            "correct", file.path, "--set=meters.FE-1.bore_diameter=52 mm", *span, "--apply", *WHO
        )
    command("audit", file.path, "--day", "2026-01-10", "--output", package := tmp_path / "day.zip")
    files = forgery.files_of(package)
    text = b"".join(files.values()).decode(errors="replace")
    entries = [
        json.loads(row[5])
        for row in map(json.loads, files["ledger/journal.jsonl"].splitlines())
        if row[5]
    ]
    starts = sorted(each["start"] for each in entries if "start" in each)
    assert (starts[0], starts[-1]) == ("2026-01-10T00:30:00.000Z", "2026-01-10T23:30:00.000Z")
    assert len(having(entries, type="correction", meter="FE-1")) == 2
    assert "2026-01-12" not in text
    assert "Sold to another" not in text
    found = as_json("verify", package)
    assert (found["cycles"], len(found["unchecked"])) == (25, 1)
    assert "totals and open records of 2026-01-09T23:30" in found["unchecked"][0]


def test_a_broken_ledger_is_refused_and_its_forced_package_never_passes(tmp_path):
    file = forgery.corrected_station(tmp_path)
    edit(file.load(), "DELETE FROM journal WHERE kind = 'correction' OR body LIKE '%_applied%'")
    arguments = "audit", file.path, "--day", forgery.DAY, "--output", tmp_path / "day.zip"
    with pytest.raises(InputError, match=r"is broken \(journal: it does not end.*--force"):
        command(*arguments)
    assert not (tmp_path / "day.zip").exists()
    command(*arguments, "--force")
    assert b"made with --force" in command("verify", tmp_path / "day.zip", exits=1)


@pytest.mark.parametrize("day", ["2026-01-14", "2026-01-15"])
def test_the_last_releases_corrected_ledger_is_packed_and_verifies(tmp_path, day):
    shutil.copytree(DATA / "ledger_format_2_corrected", tmp_path, dirs_exist_ok=True)
    command("audit", tmp_path / "station.toml", "--day", day, "--output", tmp_path / "day.zip")
    found = as_json("verify", tmp_path / "day.zip")
    assert not found["is_signed"]
    assert any(each.startswith("Correction") for each in found["unchecked"])


def a_long_line(files):
    files["ledger/journal.jsonl"] += b"[" + b"{}," * 3_400_000 + b"0]\n"


PAST_A_LIMIT = {
    "has a line of over": a_long_line,
    "it unpacks to": lambda files: files.update({"hours.csv": b"\n" * 80_000_000}),
    "its list of files": lambda files: files.update({f"{n:060000}": b"" for n in range(70)}),
}


@pytest.mark.parametrize("limit", PAST_A_LIMIT)
def test_a_package_past_a_limit_is_refused_in_little_memory(files, tmp_path, limit):
    PAST_A_LIMIT[limit](large := dict(files))
    package = forgery.packed(tmp_path / "large.zip", with_mended_manifest(large))
    tracemalloc.start()
    [problem] = as_json("verify", package, exits=1)["problems"]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (limit in problem, peak < 20e6) == (True, True), problem
