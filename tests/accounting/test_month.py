"""A technician's month. The daemon is the real one; its clocks and its devices are made up."""

import shutil

import numpy as np
import pytest
from pytest import approx

from tests.support.commands import WHO, as_json, command
from tests.support.history import gas, replayed_hours
from tests.support.stations import StationFile, having
from tests.support.virtual_site import Site, ask, do

LEANER = {"methane": 93.0, "ethane": 3.0, "nitrogen": 3.0, "carbon_dioxide": 1.0}


def variant(file, folder):
    folder.mkdir()
    return StationFile(folder, file.folder)


@pytest.mark.long  # The sequences of tests/together are its quick form.
@pytest.mark.parametrize("step", [3600, 1200])
async def test_a_month(example, monkeypatch, tmp_path, step):
    site, file = Site(monkeypatch, step), example
    del file.document["meters"]["FE-301"]
    file.document.pop("mqtt", None)
    file.set("station", cycle=f"{step} s", timezone="UTC", contract_hour=0)
    file.set("meters.FE-101", identifiers={"fmp": "30-015-0001"})
    path = file.write()
    right = {"01-01T00": variant(file, tmp_path / "at first")}

    async with site.running(file):
        await site.until("01-02T09")  # Commissioning.
        await do("preset", path, "FE-101", "--set", "standard_volume=1000000 m3", *WHO)
        await site.until("01-02T11")
        assert (await ask("status", path))["meters"]["FE-101"]["quality"] == "good"

        await site.until("01-05T10")  # A transmitter test.
        await do("freeze", path, "PDT-101", "PT-101", "--for", "4h", *WHO)
        site.applied = {"PDT-101": 60.0, "PT-101": 0.0}
        await site.until("01-05T12")
        (points := tmp_path / "points.csv").write_text(
            "applied,as_found\n0,0\n30,30.01\n60,60.02\n"
        )
        await do("test-transmitter", path, "PDT-101", "--points", points, *WHO)
        site.applied = {}
        await do("release", path, "PDT-101", "PT-101", *WHO)

        await site.until("01-13T08")  # The plate was changed three days ago.
        await do("reload", file.set("meters.FE-101", bore_diameter="110 mm").write())
        right["01-10T08"] = variant(file, tmp_path / "plate")
        await site.until("01-13T12")
        late = "--from", "2026-01-10T08:00", "--to", "2026-01-13T12:00"
        assert (await ask("correct", path, path, *late, "--apply", *WHO))["applied"]

        await site.until("01-18T00")
    site.seconds += 9 * 3600  # An outage.
    async with site.running(file):
        await site.until("01-22T06")  # The analysis of a week ago comes back.
        file.document["gases"]["pipeline"]["composition"] = LEANER
        await do("reload", file.write())
        right["01-15T00"] = variant(file, tmp_path / "analysis")
        await site.until("01-25T00")
    command("correct", path, path, "--from", "2026-01-15", "--to", "2026-01-23", "--apply", *WHO)
    command("backup", path, tmp_path / "backup.sqlite")

    new = variant(file, tmp_path / "new gateway")
    command("restore", new.write(), tmp_path / "backup.sqlite", *WHO)
    shutil.rmtree(file.folder / "data")
    site.seconds += 2 * 3600
    async with site.running(new):
        await site.until("02-01T02")
        made = await ask("statement", new.path, "--month", "2026-01")
        await do("audit", new.path, "--month", "2026-01", "--output", tmp_path / "january.zip")

    (log := tmp_path / "inputs.csv").write_bytes(command("export", new.path))
    replayed = []
    for (since, settings), until in zip(right.items(), [*list(right)[1:], "02-01T00"], strict=True):
        hours = replayed_hours(settings.load(), log)
        replayed += [h for h in hours if f"2026-{since}" <= h["start"][:13] < f"2026-{until}"]
    for meter, own in made["meters"].items():
        expected = having(replayed, meter=meter)
        total = own["total"]
        for name in total["quantities"]:
            assert gas([total], name) == approx(gas(expected, name), rel=1e-9)
            assert gas(own["periods"], name) == approx(gas([total], name), rel=1e-12)
        original = total["original_quantities"]["standard_volume"]["value"]
        assert original != approx(total["quantities"]["standard_volume"]["value"], rel=1e-4)
        assert (len(own["periods"]), total["missing_time"]) == (31, approx(11 * 3600 + 2 * step))

    orifice = made["meters"]["FE-101"]
    frozen = orifice["periods"][4]
    assert (frozen["frozen_time"], orifice["identifiers"]) == (2 * 3600, {"fmp": "30-015-0001"})
    assert frozen["linear_means"]["pressure"]["value"] > 5800  # No test pressure was billed.
    assert np.count_nonzero([len(day.get("corrections", ())) for day in orifice["periods"]]) == 12
    events = as_json("events", new.path)["events"]
    for kind in ("preset", "freeze", "transmitter_test", "release", "correction_applied"):
        assert having(events, type=kind, by="shift B", reason="work order 17")
    assert as_json("verify", new.path)["problems"] == []
    shutil.rmtree(new.folder)
    assert as_json("verify", tmp_path / "january.zip")["readings"] >= 2 * 730 * 3600 / step
