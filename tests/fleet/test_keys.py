"""Signatures, and the keys that a fleet takes for a station's."""

import json
import shutil
from types import SimpleNamespace

import pytest
from pytest import approx

from flowd.errors import InputError
from flowd.ledger import EntryRow, PrivateKey
from flowd.model.payloads.declarations import JOURNAL_FIELDS
from flowd.station import load_station
from tests.support.commands import WHO, command
from tests.support.fleet import as_release_1_sent, changed, journal_messages, message, status
from tests.support.scales import HOURLY, fill_hours, scales
from tests.support.stations import DATA


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    own = scales(tmp_path_factory.mktemp("station")).set("station", name="north")
    fill_hours(own, "2026-01-10T00:00Z", 4)
    return own


@pytest.fixture(scope="module")
def sent(file):
    return journal_messages(file.load())


def forged(original, key, claiming=None):
    """With ten times the gas and a sound hash."""
    body = json.loads(changed(original, hash=None, signature=None).payload)
    body["quantities"]["mass"]["value"] *= 10
    if claiming:
        vars(key.public)["fingerprint"] = json.loads(claiming.payload)["signed_by"]
    return message(original.topic, EntryRow.signed(body, key).text())


def test_an_entry_that_the_stations_key_has_not_signed_is_never_billed(fleet, file, sent):
    fleet.store(*sent[:-1], forged(sent[-1], PrivateKey.new(), claiming=sent[0]))
    assert fleet.kilograms() == approx(3 * HOURLY)
    assert "does not match its hash or its signature" in fleet.why_not()
    fleet.store(sent[-1])
    fleet.bills_as(file)
    assert "A false copy of entry 5" in fleet.station()["faults"][0]


def test_entries_that_came_before_their_key_are_checked_when_it_comes(fleet, file, sent):
    fleet.store(*sent[1:-1], forged(sent[-1], PrivateKey.new(), claiming=sent[0]))
    assert fleet.station()["signatures"] == "unchecked"
    fleet.store(status(public_key=command("key", file.path).decode()))
    assert (fleet.station()["signatures"], fleet.kilograms()) == ("checked", approx(3 * HOURLY))


def test_a_new_key_is_a_fault_until_it_is_accepted_or_rejected(fleet, sent, tmp_path):
    key = PrivateKey.new()
    fleet.store(*sent[:-1], forged(sent[-1], key))
    assert f"It has a new key, {key.public.id}" in fleet.why_not()
    assert fleet.kilograms() == approx(3 * HOURLY)
    (path := tmp_path / "new.pem").write_text(key.public.pem)
    fleet.decide("accept-key", "north", path)
    assert (fleet.station()["faults"], fleet.kilograms()) == ([], approx(13 * HOURLY))
    fleet.decide("accept-key", "north", "--reject", key.public.id)
    assert (fleet.station()["faults"], fleet.kilograms()) == ([], approx(3 * HOURLY))


def test_a_key_that_is_given_beforehand_is_the_only_one(small_fleet, sent, tmp_path):
    (path := tmp_path / "right.pem").write_text(PrivateKey.new().public.pem)
    small_fleet.decide("accept-key", "north", path)
    small_fleet.store(*sent)
    assert ("new key" in small_fleet.why_not(), small_fleet.kilograms()) == (True, None)
    with pytest.raises(InputError, match="who did this and why"):
        command("accept-key", "north", path, "--database", small_fleet.url)
    with pytest.raises(InputError, match="no such file"):
        command("accept-key", "north", path, "--database", tmp_path / "typo.sqlite", *WHO)


def test_a_station_with_a_key_cannot_go_back_to_unsigned_entries(fleet, file, sent):
    fleet.accept_key_of(file)
    fleet.store(*as_release_1_sent(sent))
    assert ("no signature covers" in fleet.why_not(), fleet.kilograms()) == (True, None)
    fleet.decide("accept-key", "north", "--unsigned")
    assert fleet.kilograms() == approx(4 * HOURLY)


def test_a_record_from_a_failed_ledger_is_billed_only_by_a_decision(small_fleet, file, sent):
    unsigned = changed(sent[-1], durable=False, **dict.fromkeys(JOURNAL_FIELDS))
    small_fleet.store(*sent[:-1], unsigned)
    assert "while its ledger had failed" in small_fleet.why_not()
    assert small_fleet.kilograms() == approx(3 * HOURLY)
    small_fleet.decide("settle", "north", "--keep", "provisional")
    assert small_fleet.kilograms() == approx(4 * HOURLY)
    small_fleet.store(sent[-1])
    small_fleet.bills_as(file)


def test_the_first_signature_covers_an_earlier_releases_entries(small_fleet, tmp_path):
    folder = shutil.copytree(DATA / "ledger_format_2_corrected", tmp_path / "station")
    file = SimpleNamespace(folder=folder, path=folder / "station.toml")
    earlier = journal_messages(load_station(file.path))
    command("close", file.path, "--month", "2026-01", "--accept", *WHO)
    small_fleet.accept_key_of(file)
    small_fleet.store(*earlier)
    assert "no signature covers" in small_fleet.why_not()
    small_fleet.store(*journal_messages(load_station(file.path)))
    small_fleet.bills_as(file)
