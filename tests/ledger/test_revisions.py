"""A corrected formula is told from an edit, and readings of another build from the first copy."""

import json
from contextlib import closing, contextmanager

import pytest
from pytest import approx

from flowd.daemon.metering import Metering
from flowd.engine import REVISION
from flowd.errors import InputError
from flowd.ledger.audit import revisions, verification
from flowd.ledger.read import recompute
from flowd.ledger.write import transaction
from flowd.station import Gas
from tests.support.commands import command
from tests.support.ledger import audit, edit, fill, journal, last_readings, stored_messages
from tests.support.stations import having


@pytest.fixture
def earlier_flowd(monkeypatch):
    """Its base density is off by a share."""

    @contextmanager
    def running(revision, error):
        def described(*arguments, right=Gas._described):
            description = right(*arguments)
            description.struct.base_density *= 1 + error
            return description

        with monkeypatch.context() as patch:
            patch.setattr(Gas, "_described", described)
            patch.setattr(transaction, "REVISION", revision)
            patch.setattr(transaction, "BUILD", "another build")
            yield

    return running


def test_an_earlier_revision_passes_with_what_todays_methods_would_change(
    example, earlier_flowd, monkeypatch
):
    with earlier_flowd(REVISION, 0.00017):
        fill(example.load(), [{}] * 40)
    for module in (transaction, verification, revisions):
        monkeypatch.setattr(module, "REVISION", REVISION + 1)
    fill(station := example.load(), [{}] * 5)
    verdict = audit(station)
    [earlier] = verdict.other_revisions
    assert (verdict.problems, earlier.cycles, verdict.readings) == ([], 40, 5 * 4)
    volume, mass = (earlier.meters["FE-101"][name] for name in ("standard_volume", "mass"))
    [hour] = having(journal(station), meter="FE-101", period="hour")
    assert volume["stored"] == approx(hour["quantities"]["standard_volume"]["value"])
    assert volume["recomputed"] / volume["stored"] == approx(1.00017, abs=1e-9)
    assert mass["recomputed"] == approx(mass["stored"], rel=1e-12)
    said = command("verify", station.path).decode()
    assert "FE-101: standard_volume from" in said
    assert f"alarms of revision {REVISION} from" in said.partition("Not checked:")[2]

    edit(station, "UPDATE frames SET time = time + 1 WHERE id = 7")
    assert "cycle 7:" in audit(station).problems[0]


def test_the_same_change_within_one_revision_fails(example, earlier_flowd):
    with earlier_flowd(REVISION, 0.00017):
        fill(example.load(), [{}] * 40)
    assert "standard_volume" in audit(example.load()).problems[0]


def test_a_revision_cannot_be_edited_to_escape_the_recomputing(example):
    fill(station := example.load(), [{}] * 3)
    edit(station, f"UPDATE segments SET origin = replace(origin, ': {REVISION},', ': 1,')")
    assert "cycle 1:" in audit(station).problems[0]


def test_another_builds_rounding_passes_and_its_backlog_is_flagged(example, earlier_flowd):
    with earlier_flowd(REVISION, 1e-12):
        fill(example.load(), [{}] * 3, killed=True)
    station = example.load()
    verdict = audit(station)
    assert (verdict.problems, verdict.inexact_cycles) == ([], 3)
    assert last_readings(station)["FE-101"]["flags"] == ["recomputed"]
    metering = Metering(station)
    with closing(metering.writer):
        assert metering.state_for(station).cycle == 3


def test_a_backlog_is_the_same_in_batches_of_any_size(example):
    fill(station := example.load(), [{"PDT-101": 10.0 + n} for n in range(40)], killed=True)
    whole = stored_messages(station, 1, 40)
    assert [json.loads(each.json)["flags"] for each in whole] == [[]] * 160
    parts = [stored_messages(station, first, first + 6) for first in range(1, 41, 7)]
    assert [each for part in parts for each in part] == whole


@pytest.mark.parametrize(("killed", "last_seq"), [(False, 35), (True, 31)])
def test_totals_go_on_even_if_the_last_configuration_no_longer_loads(
    example, monkeypatch, killed, last_seq
):
    fill(example.load(), [{}] * 35, killed=killed)

    def refuse(*_):
        raise InputError("a newer check")

    monkeypatch.setattr(recompute, "restore_station", refuse)
    station = example.set("station", base_temperature="15 degC").load()
    metering = Metering(station)
    with closing(metering.writer) as writer:
        meter = metering.state_for(station).meters[0]
        assert (writer.durable, meter["seq"]) == (True, last_seq)
        mass, _, standard_volume, _ = meter["totals"]["measured"][:4, 0]
        assert (mass > 0, standard_volume) == (True, 0)
