"""Copies of the ledger, and ledgers that are not as flowd left them."""

import shutil
import signal
import stat

import pytest

from flowd.ledger import open_reader
from tests.support.ledger import audit, fill, journal, last_readings
from tests.support.peers import flowd, wait_until
from tests.support.stations import having


@pytest.fixture
def run_briefly(processes):
    def events_of_a_run(station):
        processes.run_for_a_cycle(station)
        entries = journal(station)
        return entries[entries.index(having(entries, type="started")[-1]) :]

    return events_of_a_run


@pytest.fixture
def plain(example):
    del example.document["mqtt"]
    return example.load()


def test_a_backup_of_a_running_daemon_is_restored_over_a_killed_one(
    station, processes, run_briefly
):
    daemon, copy = processes.flowd("run", station.write()), station.folder / "copy.sqlite"
    wait_until(lambda: flowd("status", station.path).stdout.startswith("UNWELL"))
    assert flowd("backup", station.path, copy).returncode == 0
    assert "exists, and is left as it is" in flowd("backup", station.path, copy).stderr
    assert "stop flowd" in flowd("restore", station.path, copy).stderr
    daemon.stop(signal.SIGKILL)
    killed = last_readings(loaded := station.load())["FE-101"]

    done = flowd("restore", station.path, copy, "--by", "shift B", "--reason", "a new disk")
    assert "replaced-1" in done.stdout
    assert (loaded.data_dir / "replaced-1/ledger.sqlite-wal").exists()
    [event] = having(run_briefly(loaded), type="ledger_behind")
    assert (event["cause"], event["by"], event["reason"]) == ("restore", "shift B", "a new disk")
    assert last_readings(loaded)["FE-101"]["epoch"] != killed["epoch"]
    assert audit(loaded).problems == []
    assert not having(run_briefly(loaded), type="ledger_behind")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda copy: copy.write_bytes(copy.read_bytes()[:-3000]), "is damaged, or is no ledger"),
        (lambda copy: copy.write_bytes(b""), "is damaged, or is no ledger"),
        (lambda copy: copy.unlink(), "cannot be read"),
    ],
)
def test_a_bad_copy_is_refused_and_the_ledger_stays(plain, tmp_path, spoil, message):
    fill(plain, [{}] * 40)
    shutil.copy(plain.data_dir / "ledger.sqlite", copy := tmp_path / "copy")
    spoil(copy)
    done = flowd("restore", plain.path, copy)
    assert (done.returncode, message in done.stderr) == (2, True)
    assert (audit(plain).cycles, list(plain.data_dir.glob(".*"))) == (40, [])


def test_a_record_that_was_issued_after_the_copy_is_not_issued_again(plain, tmp_path, run_briefly):
    fill(plain, [{}] * 20)
    shutil.copy(plain.data_dir / "ledger.sqlite", tmp_path / "copy")
    fill(plain, [{}] * 20)
    copied = last_readings(plain)["FE-101"]
    shutil.copy(tmp_path / "copy", plain.data_dir / "ledger.sqlite")
    entries = run_briefly(plain)
    assert having(entries, type="ledger_behind", cause="behind", last_cycle=20)
    [withheld] = having(entries, type="record_withheld", meter="FE-101", of="hour")
    rate = copied["values"]["mass_flow"]["value"] / 3600
    assert withheld["quantities"]["mass"]["value"] == pytest.approx(19 * rate)
    assert not having(entries, type="record", start=withheld["start"])


def test_an_emptied_ledger_is_noticed(plain, run_briefly):
    fill(plain, [{}] * 5)
    (plain.data_dir / "ledger.sqlite").write_bytes(b"")
    assert having(run_briefly(plain), type="totals_restarted", cause="ledger_lost")


def test_a_copy_that_takes_in_an_old_write_ahead_log_is_noticed_at_the_start(plain, tmp_path):
    fill(plain, [{}] * 3)
    shutil.copy(path := plain.data_dir / "ledger.sqlite", tmp_path / "copy")
    fill(plain, [{}] * 200)
    with open_reader(plain.data_dir):  # So that the log is left, as after a crash.
        fill(plain, [{}] * 3)
        log = (plain.data_dir / "ledger.sqlite-wal").read_bytes()
    shutil.copy(tmp_path / "copy", path)
    (plain.data_dir / "ledger.sqlite-wal").write_bytes(log)
    assert "is damaged" in flowd("run", plain.path, "--duration=1ms").stderr


def test_a_new_data_directory_is_closed_to_others(plain):
    fill(plain, [{}])
    assert stat.S_IMODE(plain.data_dir.stat().st_mode) == 0o750
    assert not any(path.stat().st_mode & 0o007 for path in plain.data_dir.iterdir())
