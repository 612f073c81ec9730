import hashlib
import json
import re
import stat
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from flowd.errors import InputError
from flowd.ledger import Store, broken_links, open_reader
from flowd.ledger.write import transaction
from tests.support import forgery
from tests.support.commands import as_json, command
from tests.support.ledger import cycles, edit, fill, journal
from tests.support.peers import tool
from tests.support.stations import DATA, having

MANUAL = Path(__file__).parents[2] / "docs" / "audit.md"


def public_key(station, path):
    path.write_bytes(command("key", station.path))
    return path


def test_the_manuals_commands_check_a_published_record_with_openssl_alone(
    example, mosquitto, processes, tmp_path
):
    fill(station := example.set("mqtt", port=mosquitto.port).load(), [{}] * 32)
    scada, daemon = mosquitto.subscribe(), processes.flowd("run", station.path)
    scada.wait_for("FE-101/record", period="hour")
    assert daemon.stop() == 0
    sent = next(each.payload for each in scada.messages if each.topic.endswith("FE-101/record"))
    public_key(station, tmp_path / "station.pem")
    [script] = re.findall(r"```sh\n([^`]*openssl dgst[^`]*)```", MANUAL.read_text())
    tool("openssl")

    def checked(message):
        (tmp_path / "record.json").write_bytes(message + b"\n")  # As mosquitto_sub writes it.
        return subprocess.run(["sh", "-c", script], cwd=tmp_path, capture_output=True).stdout

    assert checked(sent) == b"Verified OK\n"
    assert b"OK" not in checked(sent.replace(b'"meter":"FE-101"', b'"meter":"FE-102"'))
    der = ["openssl", "pkey", "-pubin", "-in", tmp_path / "station.pem", "-outform", "DER"]
    fingerprint = hashlib.sha256(subprocess.check_output(der)).hexdigest()
    assert as_json("verify", station.path)["keys"] == [fingerprint]
    assert json.loads(sent)["signed_by"] == fingerprint[:16]
    assert b"PRIVATE" not in b"".join(each.payload for each in scada.messages)


def test_the_private_key_is_its_users_alone_and_stays_where_it_is(tmp_path):
    file = forgery.corrected_station(tmp_path)
    key = tmp_path / "data" / "station.key"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    command("backup", file.path, tmp_path / "copy.sqlite")
    command("audit", file.path, "--month", "2026-01", "--output", tmp_path / "month.zip")
    given_away = [*forgery.files_of(tmp_path / "month.zip").values(), command("key", file.path)]
    given_away.append((tmp_path / "copy.sqlite").read_bytes())
    number = forgery.key_in(key.parent).private_numbers().private_value.to_bytes(32)
    for secret in (b"PRIVATE", key.read_bytes().splitlines()[1], number):
        assert not any(secret in each for each in given_away)


@pytest.mark.parametrize("content", [None, b"", b"-----BEGIN PRIVATE KEY-----\n\xff"])
def test_a_lost_key_is_replaced_with_an_event_and_verify_demands_each(example, tmp_path, content):
    fill(station := example.load(), [{}] * 3)
    old, path = public_key(station, tmp_path / "old.pem"), station.data_dir / "station.key"
    assert as_json("verify", station.path, "--key", old)["is_signed"]
    path.unlink() if content is None else path.write_bytes(content)
    fill(station, [{}] * 3)
    new = public_key(station, tmp_path / "new.pem")
    first, second = having(journal(station), type="new_key")
    assert [first["public_key"], second["public_key"]] == [old.read_text(), new.read_text()]
    assert second["former_key"] == first["signed_by"] != second["signed_by"]
    for one in (old, new):
        [problem] = as_json("verify", station.path, "--key", one, exits=1)["problems"]
        assert "another key" in problem
    both = as_json("verify", station.path, "--key", old, "--key", new)
    assert both["keys"] == [first["fingerprint"], second["fingerprint"]]
    assert (content is not None) == (station.data_dir / "station.key.damaged").exists()


def test_a_station_that_never_ran_has_no_key_and_a_wrong_file_is_none(example):
    with pytest.raises(InputError, match="has no key yet"):
        command("key", path := example.write())
    with pytest.raises(InputError, match=r"--key: .* is no station's public key"):
        command("verify", path, "--key", path)


def test_a_ledger_or_package_that_nobody_signed_fails_when_a_key_is_demanded(example, tmp_path):
    fill(station := example.load(), [{}])
    key, package = public_key(station, tmp_path / "key.pem"), DATA / "package_format_1" / "day.zip"
    assert b"It is not signed" in command("verify", package)
    assert b"it is not signed" in command("verify", package, "--key", key, exits=1)


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE journal SET signature = NULL WHERE id = 3",
        "UPDATE journal SET signature = (SELECT signature FROM journal WHERE id = 2) WHERE id = 3",
        "UPDATE journal SET derived = 1 - derived WHERE id = 3",
        "UPDATE head SET signature = NULL",
        "UPDATE keys SET pem = replace(pem, 'A', 'B')",
        "UPDATE frames SET durable = 0 WHERE id = 5",
    ],
)
def test_a_broken_link_is_found_without_recomputing(example, statement):
    fill(station := example.load(), [{}] * 32)
    for is_broken in (False, True):
        with open_reader(station.data_dir) as reader:
            assert bool(broken_links(reader)) == is_broken
        edit(station, statement)


def test_the_cycles_after_the_last_signature_are_named(example):
    fill(station := example.load(), [{}] * 3, killed=True)
    assert as_json("verify", station.path)["unchecked"] == []
    with closing(Store(station, "")) as store:
        store.load()
        for cycle in cycles(station, store.state, [{}] * 4):
            with store.transaction() as added:
                added.add_cycle(cycle)
    [named] = as_json("verify", station.path)["unchecked"]
    assert "the last 3 cycles" in named


@pytest.mark.parametrize("said", [True, False, None])
def test_a_record_says_whether_the_clock_was_synchronised(example, monkeypatch, said):
    monkeypatch.setattr(transaction, "clock_is_synchronised", lambda: said)
    fill(station := example.load(), [{}] * 32)
    assert {each["clock_synchronised"] for each in having(journal(station), type="record")} == {
        said
    }
