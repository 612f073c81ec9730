"""A new ledger, written a segment at a time. It appears whole or not at all."""

import json
import os
import secrets
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace

from flowd.engine import BUILD, REVISION, VERSION, EngineState, Payload, Snapshot
from flowd.errors import InputError
from flowd.ledger.format import database
from flowd.ledger.format.frames import pack_frames
from flowd.ledger.format.mark import MARK_NAME, Mark, write_mark
from flowd.ledger.format.rows import SHORT_DIGEST, Head
from flowd.ledger.format.segments import FrameRow, Origin, SegmentRow
from flowd.ledger.format.states import pack_state
from flowd.ledger.read.reader import Reader
from flowd.ledger.write.drafts import draft_of, give_to_the_folders_owner, put_in_place
from flowd.ledger.write.transaction import LONGEST_SEGMENT, LedgerEnd, Transaction, cycles_kept
from flowd.station import Station


def longest_segment(station: Station) -> int:
    """In cycles. As in the daemon, a limit must be able to delete a small part at a time."""
    by_size = station.ledger.max_size // (20 * 8 * (len(station.signals) + 8))
    return max(1, min(LONGEST_SEGMENT, cycles_kept(station) // 10, by_size))


class LogImport(Transaction):
    def add_segment(
        self,
        station: Station,
        snapshot: Snapshot,
        results: Sequence[bytes],
        entries: Sequence[list[Payload]],
        states: tuple[EngineState, EngineState],
    ) -> None:
        """`results` and `entries` are by row, and the `states` those before and after."""
        (before, self.state), times = states, snapshot.time.tolist()
        first, digest = before.cycle + 1, bytes.fromhex(self.head.digest)
        self._configure(station, times[0])
        origin = json.dumps(Origin(station.config, REVISION, VERSION, BUILD)._asdict())
        checkpoint = SegmentRow(first, times[0], origin, digest, pack_state(before))
        self._connection.execute("INSERT INTO segments VALUES (?, ?, ?, ?, ?)", checkpoint)
        digest, rows = checkpoint.digest(), []
        for row, inputs in enumerate(pack_frames(snapshot, None)):
            frame = FrameRow(first + row, times[row], 1, None, results[row], inputs, b"")
            digest = frame.digest_after(digest)
            rows.append((*frame[:-1], digest[:SHORT_DIGEST]))
            if entries[row]:
                self.head = replace(self.head, cycle=frame.id, digest=digest.hex())
                self.add_entries(entries[row], derived=True)
        self._connection.executemany("INSERT INTO frames VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
        self.head = replace(
            self.head,
            first_cycle=self.head.first_cycle or first,
            cycle=self.state.cycle,
            digest=digest.hex(),
        )
        self._apply_limits(station, times[-1])

    def _apply_limits(self, station: Station, time: int) -> None:
        oldest = None
        while oldest != (oldest := (self.head.first_cycle, self.head.first_entry)):
            cycle_bytes = self._bytes_in_use() - self.head.journal_bytes
            self.head = replace(self.head, cycle_bytes=cycle_bytes)
            self._limit_cycles(station, time)
        self._limit_journal(station, time)


@contextmanager
def new_ledger(station: Station, state: EngineState) -> Iterator[LogImport]:
    """None of it waits for the broker. Raises InputError."""
    folder, path = station.data_dir, station.data_dir / database.FILE_NAME
    try:
        with database.explained(path), _claimed(station), draft_of(path) as draft:
            with closing(database.connect(draft, writable=True)) as connection:
                ledger = _begin(connection, Reader(draft, connection), station, state)
                yield ledger
                ledger.head = replace(ledger.head, first_pending_entry=ledger.head.entry + 1)
                ledger.keeps_state = True
                ledger.finish()
                connection.execute("COMMIT")
                connection.execute("PRAGMA journal_mode = WAL")
            put_in_place(draft, path)
            head = ledger.head
            write_mark(folder, Mark(head.identity, head.cycle, head.last_records), sync=True)
            give_to_the_folders_owner(path, folder / MARK_NAME)
    except database.LedgerError as error:
        raise InputError(str(error), field="ledger") from None


def _begin(
    connection: sqlite3.Connection, reader: Reader, station: Station, state: EngineState
) -> LogImport:
    connection.execute("PRAGMA journal_mode = OFF")  # A draft is never rolled back.
    connection.execute("BEGIN IMMEDIATE")
    database.create_tables(connection)
    return LogImport(connection, reader, LedgerEnd(Head(station.name, secrets.token_hex(8)), state))


@contextmanager
def _claimed(station: Station) -> Iterator[None]:
    folder, name = station.data_dir, database.FILE_NAME
    lock = database.lock(folder)
    try:
        for found in (folder / each for each in (name, f"{name}-wal", MARK_NAME)):
            if found.exists():
                raise InputError(
                    f"{found} exists, and a log can only begin a new ledger; give "
                    f"station.data_dir another folder in {station.path}",
                    field="ledger",
                )
        for left_by_a_kill in folder.glob(f".{name}.*.draft*"):
            left_by_a_kill.unlink()
        yield
    finally:
        os.close(lock)
