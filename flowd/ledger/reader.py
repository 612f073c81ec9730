"""Reads a ledger, also while the daemon writes it."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from flowd.engine.snapshot import format_time
from flowd.engine.state import EngineState
from flowd.ledger import database
from flowd.ledger.database import DamagedError
from flowd.ledger.format1 import unpack_state
from flowd.ledger.rows import CycleRow, EntryRow, Head, seal
from flowd.station.model import hash_of_texts

LAST = 2**63 - 1


class Window(NamedTuple):
    """From `start` up to but not including `end`, in microseconds since 1970."""

    start: int = -(2**55)
    end: int = 2**57


class Reader:
    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path = path
        self._connection = connection

    def head(self) -> tuple[Head, EngineState]:
        row = self._connection.execute("SELECT fields, state, seal FROM head").fetchone()
        if row is None or seal(row[0].encode(), row[1]) != row[2]:
            raise DamagedError(self.path, "its head does not match its seal")
        return Head.from_json(row[0]), unpack_state(row[1])

    def texts(self, config: str) -> dict[str, str]:
        """The files of a configuration."""
        query = "SELECT texts FROM configs WHERE hash = ?"
        row = self._connection.execute(query, [config]).fetchone()
        texts: dict[str, str] = json.loads(row[0]) if row else {}
        if hash_of_texts(texts) != config:
            raise DamagedError(self.path, f"configuration {config} is missing or altered")
        return texts

    def configs(self) -> list[str]:
        return [config for (config,) in self._connection.execute("SELECT hash FROM configs")]

    def cycles(self, first: int = 0, last: int = LAST) -> Iterator[CycleRow]:
        query = "SELECT * FROM cycles WHERE id BETWEEN ? AND ? ORDER BY id"
        return map(CycleRow._make, self._connection.execute(query, [first, last]))

    def cycles_in(self, window: Window) -> tuple[int, int] | None:
        """The first and the last cycle whose time is in the window."""
        query = "SELECT min(id), max(id) FROM cycles WHERE time >= ? AND time < ?"
        first, last = self._connection.execute(query, window).fetchone()
        return None if first is None else (first, last)

    def checkpoints(self) -> list[int]:
        """The cycles from which a computation can be taken up."""
        query = "SELECT cycle FROM checkpoints ORDER BY cycle"
        return [cycle for (cycle,) in self._connection.execute(query)]

    def checkpoint(self, cycle: int) -> tuple[bytes, bytes]:
        """The digest and the packed state before a cycle."""
        query = "SELECT digest_before, state_before FROM checkpoints WHERE cycle = ?"
        digest, state = self._connection.execute(query, [cycle]).fetchone()
        return digest, state

    def entries(self, first: int = 0, last: int = LAST) -> Iterator[EntryRow]:
        query = "SELECT * FROM journal WHERE id BETWEEN ? AND ? ORDER BY id"
        return map(EntryRow._make, self._connection.execute(query, [first, last]))

    def entries_of(self, kind: str, window: Window) -> Iterator[EntryRow]:
        """Events in the window, or records of periods that start in it."""
        query = "SELECT * FROM journal WHERE kind = ? AND time >= ? AND time < ? ORDER BY id"
        rows = self._connection.execute(query, [kind, *map(format_time, window)])
        return map(EntryRow._make, rows)

    def structural_faults(self) -> list[str]:
        found = self._connection.execute("PRAGMA quick_check(5)")
        return [fault for (fault,) in found if fault != "ok"]


@contextmanager
def open_reader(folder: Path) -> Iterator[Reader | None]:
    """The ledger as it stands at this instant, or None if there is none. Raises LedgerError."""
    path = folder / database.FILE_NAME
    with database.explained(path):
        if not path.exists():
            yield None
            return
        with closing(database.connect(path, writable=False)) as connection:
            connection.execute("BEGIN")
            yield None if database.is_blank(connection) else Reader(path, connection)
