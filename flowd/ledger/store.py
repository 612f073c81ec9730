"""The daemon's hold on its ledger. Every call may wait for the disk, and may raise LedgerError."""

import os
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from flowd.engine.events import event
from flowd.engine.state import EngineState
from flowd.inputs.errors import InputError
from flowd.ledger import database
from flowd.ledger.database import DamagedError, LedgerError
from flowd.ledger.reader import Reader, open_reader
from flowd.ledger.rows import Head
from flowd.ledger.transaction import Transaction
from flowd.station.model import Station


class Store:
    """`head` and `state` are those of the last commit, or those of a ledger not yet written."""

    def __init__(self, station: Station, epoch: str) -> None:
        self.head, self.state = Head(station.name), EngineState(epoch)
        self._station = station
        self._path = station.data_dir / database.FILE_NAME
        self._lock: int | None = None
        self._connection: sqlite3.Connection | None = None
        self._inode = 0
        self._damage: tuple[int, DamagedError] | None = None

    def load(self) -> None:
        """Claim the data directory, and take up where its ledger left off."""
        with self._guarded():
            self._claim()
            with open_reader(self._path.parent) as reader:
                if reader is None:
                    return
                head, state = reader.head()
        if head.station != self._station.name:
            raise InputError(
                f"{self._station.path}: station.data_dir: {self._path} belongs to the station "
                f'"{head.station}"; give "{self._station.name}" a data_dir of its own'
            )
        self.head, self.state = head, state

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """All that is added within the context is on the disk when it ends, or none of it is."""
        with self._guarded():
            connection = self._connected()
            connection.execute("BEGIN IMMEDIATE")
            head, reader = self.head, Reader(self._path, connection)
            if database.is_blank(connection):
                database.create_tables(connection)
                # If the old file was moved away, its totals go on here, and its chains do not.
                head = Head(head.station, secrets.token_hex(8), boot=head.boot, origin=head.origin)
            transaction = Transaction(connection, reader, head, self.state)
            if self.head.identity not in ("", head.identity):
                message = "the ledger was moved or deleted; its totals go on in this new one"
                transaction.add_entry(event(self.state.time, "ledger_replaced", message))
            yield transaction
            transaction.write_head()
            connection.execute("COMMIT")
            self.head, self.state = transaction.head, transaction.state

    def close(self) -> None:
        self._disconnect()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with database.explained(self._path):
                yield
        except LedgerError as error:
            self._disconnect()  # That rolls back.
            if isinstance(error, DamagedError):
                self._damage = self._inode_now(), error
            raise

    def _claim(self) -> None:
        folder = self._path.parent
        if self._lock is not None and not (
            folder.exists() and os.path.samestat(os.fstat(self._lock), folder.stat())
        ):
            self.close()
        if self._lock is None:
            self._lock = database.lock(folder)

    def _connected(self) -> sqlite3.Connection:
        inode = self._inode_now()
        if self._damage and self._damage[0] == inode:
            raise self._damage[1].with_traceback(None)
        self._damage = None
        # SQLite would go on writing to a file that has been deleted or moved.
        if self._connection and self._inode == inode:
            return self._connection
        self._disconnect()
        self._claim()
        with open_reader(self._path.parent) as reader:
            found = reader.head()[0] if reader else self.head
        if (found.digest, found.entry_hash) != (self.head.digest, self.head.entry_hash):
            raise LedgerError(
                f"{self._path} is not where this flowd left it; restart with --new-epoch to use it"
            )
        self._connection = database.connect(self._path, writable=True)
        self._inode = self._inode_now()
        return self._connection

    def _disconnect(self) -> None:
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
            self._connection = None

    def _inode_now(self) -> int:
        try:
            return self._path.stat().st_ino
        except OSError:
            return 0
