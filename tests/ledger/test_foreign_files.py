"""Files that `backup` and `restore` must refuse: broken ones, and those that were made to harm."""

import io
import json
import resource
import shutil
import sqlite3
import tracemalloc
import zlib
from contextlib import closing

import numpy as np
import pytest

from flowd.errors import InputError
from flowd.ledger import Addition, LedgerError, appending, open_file
from flowd.ledger.format import bounds
from flowd.ledger.format.frames import unpack_frames
from flowd.ledger.format.segments import FrameRow, SegmentRow
from flowd.ledger.format.states import unpack_state
from flowd.station import load_station
from tests.support.commands import WHO, command
from tests.support.ledger import audit, edit, fill
from tests.support.stations import DATA

ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"


@pytest.fixture
def copy(example):
    fill(example.load(), [{"elapsed": 25 + n} for n in range(8)])
    command("backup", example.path, path := example.folder / "copy.sqlite")
    return path


def run(path, script):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.executescript(script)


def refused(example, copy, words):
    before = (example.folder / "data/ledger.sqlite").read_bytes()
    with pytest.raises(InputError, match=words):
        command("restore", example.path, copy, "--force", *WHO)
    assert (example.folder / "data/ledger.sqlite").read_bytes() == before


def bomb(megabytes, start=b"", window=zlib.MAX_WBITS):
    """After a full flush the same block can be repeated, which is quicker than packing it all."""
    packer = zlib.compressobj(wbits=window)
    opening = packer.compress(start) + packer.flush(zlib.Z_FULL_FLUSH)
    return opening + (packer.compress(bytes(10**6)) + packer.flush(zlib.Z_FULL_FLUSH)) * megabytes


@pytest.mark.parametrize(
    "alteration",
    [
        "UPDATE journal SET body = replace(body, 'FE-101', 'FE-102')",
        "UPDATE frames SET time = time + 1 WHERE id = 2",
    ],
)
def test_broken_chains_are_neither_copied_nor_restored_unless_forced(example, copy, alteration):
    edit(station := example.load(), alteration)
    with pytest.raises(InputError, match=r"(?s)does not match its hash.*add --force"):
        command("backup", example.path, broken := copy.with_name("broken"))
    assert not list(example.folder.glob("*broken*"))
    command("backup", example.path, broken, "--force")
    command("restore", example.path, copy)
    with pytest.raises(InputError, match=r"(?s)does not match its hash.*add --force"):
        command("restore", example.path, broken)
    assert audit(station).problems == []
    command("restore", example.path, broken, "--force")
    assert audit(station).problems


def test_a_backup_has_no_private_key(example, copy):
    secret = (example.folder / "data/station.key").read_bytes().splitlines()[1]
    assert secret not in copy.read_bytes()


def test_a_target_that_is_full_is_named(example, copy):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (copy.stat().st_size - 2000, before[1]))
    try:
        with pytest.raises(InputError, match=r"second\.sqlite: cannot be written"):
            command("backup", example.path, copy.with_name("second.sqlite"))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


SCHEMAS = {
    f"DROP TABLE head; CREATE VIEW HEAD AS {ENDLESS}": "head is not a plain table",
    "DROP TABLE configs; CREATE VIRTUAL TABLE configs USING fts5(hash, texts)": "not a plain",
    "ALTER TABLE frames ADD COLUMN more BLOB AS (zeroblob(1e9))": "frames is not a plain table",
    f"CREATE TRIGGER slow AFTER INSERT ON frames BEGIN {ENDLESS}; END": "trigger slow is not",
    "CREATE TABLE more (a CHECK (a > 0))": "table more is not one of flowd's",
    "CREATE INDEX more ON frames (hex(inputs))": "index more is not one of flowd's",
    "DROP TABLE segments": "lacks the table segments",
    "BEGIN;" + "".join(f"CREATE VIEW v{n} AS SELECT 1;" for n in range(900)) + "END": "hundreds",
    "WITH RECURSIVE n(i) AS (SELECT 9 UNION ALL SELECT i + 1 FROM n WHERE i < 10100) "
    "INSERT INTO frames SELECT i, 0, 1, NULL, x'', x'', x'' FROM n": "10,000 cycles at most",
}


def test_a_file_with_other_tables_than_flowds_is_refused(example, copy):
    for script, words in SCHEMAS.items():
        run(shutil.copy(copy, spoilt := copy.with_name("spoilt")), script)
        refused(example, spoilt, words)


def test_every_reader_refuses_a_view_for_a_table_and_passes_over_other_views(copy):
    run(copy, f"CREATE VIEW of_the_owner AS {ENDLESS}")
    with open_file(copy) as reader:
        assert reader.head().cycle == 8
    run(copy, next(iter(SCHEMAS)))
    with pytest.raises(LedgerError, match="not a plain table"), open_file(copy):
        pass


@pytest.mark.parametrize("column", ["journal SET body = hex", "frames SET inputs = "])
def test_a_huge_row_is_refused(example, copy, monkeypatch, column):
    monkeypatch.setattr(bounds, "LARGEST_ROW", 100_000)
    run(copy, f"UPDATE {column}(zeroblob(100001)) WHERE id = 1")
    refused(example, copy, "a row of .* may take 100,000 bytes at most")


def test_a_bomb_in_an_earlier_segment_is_refused_though_its_hash_fits(example, copy, monkeypatch):
    monkeypatch.setattr(bounds, "LARGEST_UNPACKED", 10**7)
    with closing(sqlite3.connect(copy, isolation_level=None)) as connection:
        connection.execute("UPDATE segments SET state_before = ? WHERE cycle = 1", [bomb(20)])
        segment = SegmentRow(*connection.execute("SELECT * FROM segments").fetchone())
        frame = FrameRow(*connection.execute("SELECT * FROM frames").fetchone())
        chain = frame.digest_after(segment.digest())[:8]
        connection.execute("UPDATE frames SET chain = ? WHERE id = 1", [chain])
    refused(example, copy, "a state may take 10,000,000 bytes at most")


def state_with(keys, shape, dtype):
    header, fields = io.BytesIO(), {"signal_keys": [""] * keys, "meter_keys": []}
    described = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, described)
    return zlib.compress(json.dumps(fields).encode() + b"\n" + header.getvalue())


@pytest.mark.parametrize(
    "unpack",
    [
        lambda: unpack_state(bomb(3000, b"{}\n")),
        lambda: unpack_state(state_with(1, (10**12,), "<f8")),
        lambda: unpack_state(state_with(1, (1,), [("huge", "<f8", (10**8,))])),
        lambda: unpack_state(state_with(400_000, (400_000,), "|V0")),
        lambda: unpack_frames([0], [bomb(3000, window=-15)], None),
        lambda: unpack_frames([0] * 600, [zlib.compress(bytes(10**6), wbits=-15)] * 600, None),
        lambda: unpack_frames([0, 1], [zlib.compress(b"1", wbits=-15), bomb(900, b"", -15)], None),
    ],
)
def test_unpacking_takes_little_memory_to_refuse(unpack):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"at most|length|size"):
            unpack()
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", sorted(each.name for each in DATA.glob("ledger_format_*")))
def test_each_releases_ledger_is_restored_and_backed_up_again(tmp_path, name):
    shutil.copytree(DATA / name, tmp_path, dirs_exist_ok=True)
    old, path = (tmp_path / "data").rename(tmp_path / "old"), tmp_path / "station.toml"
    assert b"Restored" in command("restore", path, old / "ledger.sqlite")
    appending.append(load_station(path), Addition())  # That migrates it.
    command("backup", path, tmp_path / "copy")
    assert b"Restored" in command("restore", path, tmp_path / "copy")
