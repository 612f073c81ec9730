import hashlib
import json
import re
import shutil
import zipfile

import pytest
from pytest import approx

from tests.support.commands import WHO, as_json, command
from tests.support.history import imported, wavering
from tests.support.stations import DATA, StationFile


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


def with_mended_checksums(files):
    manifest = json.loads(files["manifest.json"])
    manifest["sha256"] = {n: hashlib.sha256(files[n]).hexdigest() for n in manifest["sha256"]}
    text = json.dumps(manifest, indent=2).encode() + b"\n"
    line = f"{hashlib.sha256(text).hexdigest()}  manifest.json\n".encode()
    return files | {"manifest.json": text, "manifest.sha256": line}


def edited(content):
    """One digit or letter near the middle is another."""
    at = re.compile(rb"[0-8a-y]").search(content, len(content) // 2).start()
    return content[:at] + bytes([content[at] + 1]) + content[at + 1 :]


def test_it_is_whole_and_checks_by_itself(files, tmp_path):
    assert verdict(tmp_path, with_mended_checksums(files), 0)["readings"] >= 4 * 144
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


@pytest.mark.parametrize("stride", [4, pytest.param(1, marks=pytest.mark.long)])
def test_an_edit_to_any_file_fails_its_check(files, tmp_path, stride):
    assert len(files) > 15
    for name, content in list(files.items())[::stride]:
        changed = files | {name: edited(content)}
        assert verdict(tmp_path, changed, 1)["problems"], name
        assert verdict(tmp_path, {n: c for n, c in files.items() if n != name}, 1)["problems"], name
        if not name.startswith("manifest"):
            assert verdict(tmp_path, with_mended_checksums(changed), 1)["problems"], name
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
