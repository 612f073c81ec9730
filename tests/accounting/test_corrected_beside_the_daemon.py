"""Corrections of what the real daemon measured, while it runs."""

import asyncio
import math

from pytest import approx

from flowd.cli import journal as appending
from tests.support.amending import billed, checked, correct, with_counter
from tests.support.commands import WHO, as_json
from tests.support.scales import HOURLY, scales
from tests.support.stations import having
from tests.support.virtual_site import Site, do

STEP = 600


def between(first, last):
    return "--from", f"2026-01-01T{first:02}:00", "--to", f"2026-01-01T{last:02}:00"


def station(folder, names="A"):
    return scales(folder, names).set("station", cycle=f"{STEP} s")


async def test_a_corrected_scale_changes_a_held_value_but_not_a_stated_one(tmp_path, monkeypatch):
    file = station(tmp_path, "ABC")
    site = Site(monkeypatch, STEP, lambda row: dict.fromkeys(file.document["signals"], HOURLY))
    stated = "--set", "FT-B=3000 kg/h", "--set", f"FT-C={HOURLY} kg/h"
    async with site.running(file):
        await site.until("01-01T00")
        await do("freeze", file.path, "FT-A", "FT-B", "FT-C", *stated, "--for", "1d", *WHO)
        await do("preset", file.path, "A", "--set", "mass=5 kg", *WHO)
        await site.until("01-01T05")
    correct(file, "--set", *(f"signals.FT-{name}.scale=2" for name in "ABC"), *between(4, 5))
    assert [billed(file, name)[-1] for name in "ABC"] == approx([2 * HOURLY, 3000, HOURLY])
    assert checked(file) == ([], [])


async def test_the_daemon_refuses_a_correction_that_another_has_overtaken(tmp_path, monkeypatch):
    file, tries = station(tmp_path, "AB").set("meters.S", kind="sum", add=["A", "B"]), []
    site = Site(monkeypatch, STEP, lambda row: {"FT-A": HOURLY, "FT-B": HOURLY})

    def overtaken(*given):
        tries.append(given)
        if len(tries) == 1:
            correct(file, "--set", "signals.FT-B.scale=3", *between(0, 1))
        appending.append(*given)

    monkeypatch.setattr("flowd.cli.accounting.correct.append", overtaken)
    async with site.running(file):
        await site.until("01-01T01")
        shown = await asyncio.to_thread(
            correct, file, "--set", "signals.FT-A.scale=2", *between(0, 1)
        )
    assert (len(tries), shown["number"]) == (3, 2)
    assert billed(file, "S")[-1] == approx(5 * HOURLY)


async def test_the_daemon_takes_back_an_estimate_that_the_counter_makes_up_for(
    tmp_path, monkeypatch
):
    file = with_counter(station(tmp_path))
    site = Site(monkeypatch, STEP, lambda row: {"FT-A": math.nan if 12 < row < 27 else STEP * row})
    async with site.running(file):
        await site.until("01-01T03")
        estimate = "--meter", "A", "--estimate", "1 kg/s", *between(0, 3)
        await asyncio.to_thread(correct, file, *estimate)
        assert billed(file)[-3:] == approx([HOURLY] * 3)
        await site.until("01-01T04")
    assert billed(file)[-4:] == approx([HOURLY, 0, 0, 3 * HOURLY])
    events = having(as_json("events", file.path)["events"], type="correction_applied")
    assert [(each["by"], each.get("settles")) for each in events] == [
        ("shift B", None),
        ("flowd", [1]),
    ]
