"""A cycle's stored inputs, and the state by name."""

import random
import shutil
import sqlite3
from contextlib import closing
from dataclasses import fields, replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from flowd.engine import EngineState, Snapshot
from flowd.ledger import LedgerError, open_reader
from flowd.ledger.format.frames import pack_frames, unpack_frames
from flowd.ledger.format.states import pack_state, unpack_state
from flowd.meters import KINDS
from tests.support.ledger import audit, cycles, edit, fill, stored_messages
from tests.support.stations import USUAL

TIMINGS = st.floats() | st.floats(0, 1000).map(lambda seconds: round(seconds, 6))


@given(st.data(), st.integers(1, 5), st.sampled_from([0, 4]))
def test_any_inputs_come_back_bit_for_bit(data, signals, coverages):
    previous = None
    for _ in range(3):
        snapshot = Snapshot(
            time=np.array([5]),
            elapsed=data.draw(arrays(np.float64, 1)),
            restart=np.array([data.draw(st.integers(0, 2))], np.int8),
            value=data.draw(arrays(np.float64, (1, signals))),
            quality=data.draw(arrays(np.int8, (1, signals))),
            age=data.draw(arrays(np.float64, (1, signals), elements=TIMINGS)),
            window=data.draw(arrays(np.float64, (1, signals), elements=TIMINGS)),
            coverage=data.draw(arrays(np.float64, (1, coverages))),
        )
        back = unpack_frames([5], pack_frames(snapshot, previous), previous)
        for field in fields(Snapshot):
            ours, theirs = getattr(back, field.name), getattr(snapshot, field.name)
            assert (ours.shape, ours.tobytes()) == (theirs.shape, theirs.tobytes())
        previous = back


def noisy(count, chance):
    return [{tag: v * chance.gauss(1, 0.01) for tag, v in USUAL.items()} for _ in range(count)]


def outcome(station, true):
    """What each kind of reader makes of a ledger: whether it says that something is wrong."""
    try:
        found = stored_messages(station, 1, 12)
        assert all(each in true for each in found if not isinstance(each, str))
        assert (
            found == true or any(isinstance(each, str) for each in found) or audit(station).problems
        )
        return bool(audit(station).problems)
    except LedgerError as error:
        assert "ledger.sqlite" in str(error)  # noqa: PT017
        return True


def test_damage_anywhere_in_a_frame_gives_a_message_and_never_a_wrong_value(example):
    chance = random.Random(1)
    fill(station := example.load(), noisy(12, chance))
    true = stored_messages(station, 1, 12)
    columns = ["inputs", "inputs", "results", "chain", "origin", "state_before"]
    for _ in range(150):
        column = chance.choice(columns)
        table, row = ("frames", chance.randint(1, 12)) if column in columns[:4] else ("segments", 1)
        with closing(sqlite3.connect(station.data_dir / "ledger.sqlite")) as db:
            [(whole,)] = db.execute(f"SELECT {column} FROM {table} WHERE rowid = ?", [row])
        damaged = bytearray(whole.encode() if column == "origin" else whole)
        at = chance.randrange(len(damaged))
        damaged[at : chance.choice([at + 1, at + 1, None])] = [
            damaged[at] ^ 1 << chance.randrange(7)
        ]
        statement = f"UPDATE {table} SET {column} = ? WHERE rowid = {row}"
        edit(station, statement, damaged.decode() if column == "origin" else bytes(damaged))
        assert outcome(station, true)
        edit(station, statement, whole)
    assert not outcome(station, true)


def test_damage_anywhere_in_the_file_gives_no_wrong_value_and_no_traceback(example):
    chance = random.Random(2)
    fill(station := example.load(), noisy(12, chance))
    true, path = stored_messages(station, 1, 12), station.data_dir / "ledger.sqlite"
    whole, noticed = path.read_bytes(), 0
    with closing(sqlite3.connect(path)) as db:
        places = [whole.find(frame[:20]) for (frame,) in db.execute("SELECT inputs FROM frames")]
    for _ in range(150):
        damaged = bytearray(whole)
        # Mostly near the start of a frame, where SQLite keeps its row's number and types.
        at = chance.choice(
            [chance.choice(places) - chance.randrange(32), chance.randrange(100, len(whole))]
        )
        damaged[at] = chance.randrange(256)
        shutil.rmtree(station.data_dir)
        station.data_dir.mkdir()
        path.write_bytes(damaged)
        noticed += outcome(station, true)
    assert noticed > 75


def test_a_state_survives_another_order_of_outputs_and_sources(example, monkeypatch):
    fill(station := example.load(), [{}] * 3)
    with open_reader(station.data_dir) as reader:
        *_, cycle = cycles(station, reader.state_at_stop(), [{}])
    packed, old = pack_state(cycle.after), cycle.after.meters["totals"][0]
    kind = KINDS["orifice"]
    sources = {10 - column: name for column, name in kind.sources.items()}
    monkeypatch.setitem(
        KINDS, "orifice", replace(kind, outputs=kind.outputs[::-1], sources=sources)
    )
    new = unpack_state(packed).meters["totals"][0]
    assert old["budget"][:4, :11].any()
    assert (new["measured"][:4] == old["measured"][3::-1]).all()
    assert (new["budget"][:4, :11] == old["budget"][3::-1, 10::-1]).all()


def test_a_stored_state_goes_on_exactly_as_the_one_in_memory(example):
    station = example.set("station", cycle="300 s").load()
    rows = [{"PDT-101": 20 + n * n} for n in range(5)]
    *_, third, _, last = cycles(station, EngineState("epoch").adapted_to(station), rows)
    *_, again = cycles(station, unpack_state(pack_state(third.after)), rows[3:])
    assert again.messages == last.messages
