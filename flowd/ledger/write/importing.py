"""A new ledger, written a segment at a time. It appears whole or not at all."""

import os
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from flowd.engine import EngineState, Snapshot, Step
from flowd.errors import InputError
from flowd.ledger.format import database
from flowd.ledger.format.frames import pack_frames
from flowd.ledger.format.mark import MARK_NAME, HighWaterMark, write_mark
from flowd.ledger.format.rows import Head, results_digests
from flowd.ledger.read.reader import Reader
from flowd.ledger.write import limits
from flowd.ledger.write.drafts import draft_of, give_to_the_folders_owner, put_in_place
from flowd.ledger.write.key_file import key_for_writing
from flowd.ledger.write.transaction import Frame, LedgerEnd, Transaction
from flowd.station import Station


class LogImport(Transaction):
    def add_segment(
        self, station: Station, snapshot: Snapshot, before: EngineState, step: Step
    ) -> None:
        """Add the rows of one step of the engine."""
        times, results = snapshot.time.tolist(), results_digests(step.readings)
        frames = list(map(Frame, times, pack_frames(snapshot, None), results, step.entries))
        self._configure(station, times[0])
        self._extend_chain(station, frames, before, step.state)
        self._apply_limits(station, times[-1])

    def _clock_is_synchronised(self) -> None:
        """A log's times are not from this machine's clock."""

    def _apply_limits(self, station: Station, time: int) -> None:
        oldest = None
        while oldest != (oldest := (self.head.first_cycle, self.head.last_counted)):
            cycle_bytes = self._bytes_in_use() - self.head.journal_bytes
            self.head = replace(self.head, cycle_bytes=cycle_bytes)
            limits.limit_cycles(self, self._reader, station, time)
        limits.limit_journal(self, self._reader, station, time)


@contextmanager
def new_ledger(station: Station, state: EngineState) -> Iterator[LogImport]:
    """Nothing in it is pending for the broker. Raises InputError."""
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
            write_mark(
                folder, HighWaterMark(head.identity, head.cycle, head.last_records), sync=True
            )
            give_to_the_folders_owner(path, folder / MARK_NAME)
    except database.LedgerError as error:
        raise InputError(str(error), field="ledger") from None


def _begin(
    connection: sqlite3.Connection, reader: Reader, station: Station, state: EngineState
) -> LogImport:
    connection.execute("PRAGMA journal_mode = OFF")  # A draft is never rolled back.
    connection.execute("BEGIN IMMEDIATE")
    database.create_tables(connection)
    end = LedgerEnd(Head(station.name, secrets.token_hex(8)), state)
    return LogImport(connection, reader, end, key_for_writing(station.data_dir))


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
