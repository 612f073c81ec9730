"""A restore, together with reverse flow."""

import tomllib

import tomli_w
from pytest import approx

from tests.support.commands import WHO
from tests.support.stations import having
from tests.together.site import CYCLE
from tests.together.stations import STATIONS


def coriolis_of_both_directions(folder):
    STATIONS["coriolis-metric"](folder)
    document = tomllib.loads((folder / "station.toml").read_text())
    document["meters"]["FE-101"]["direction"] = "both"
    document["signals"][document["meters"]["FE-101"]["mass_flow"]]["span"] = [-9000, 9000]
    (folder / "station.toml").write_text(tomli_w.dumps(document))


def test_a_withheld_record_has_the_gas_that_flowed_in_reverse(site_of):
    site = site_of(coriolis_of_both_directions)
    site.forced = {site.file.document["meters"]["FE-101"]["mass_flow"]: -3600.0}
    with site.daemon():  # Its first three cycles have two intervals, at 1 kg/s.
        site.flowd("backup", site.path, site.folder / "copy.sqlite")
        site.let_pass(cycles=6)
    site.flowd("restore", site.path, site.folder / "copy.sqlite", *WHO)
    with site.daemon():
        events = site.json("events", site.path)["events"]

    [withheld] = having(events, type="record_withheld", of="hour")
    assert withheld["quantities"]["mass"]["value"] == 0
    assert withheld["reverse_quantities"]["mass"]["value"] == approx(2 * CYCLE)
    assert withheld["reverse_fault_quantities"]["mass"]["value"] == 0

    volume = withheld["reverse_quantities"]["standard_volume"]["value"]
    notes = site.json("statement", site.path, "--day", "2026-01-15")["meters"]["FE-101"]["notes"]
    assert any(f"{volume:,.3f} m3" in note for note in notes), notes
