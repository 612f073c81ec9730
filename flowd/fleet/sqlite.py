"""A fleet in one SQLite file."""

import fcntl
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import BinaryIO, ClassVar

from flowd.errors import InputError
from flowd.fleet.database import FleetDatabase, Row, UnavailableError, UnstorableError

_READINGS_PER_DELETION = 20_000


class SqliteFleet(FleetDatabase):
    DIALECT: ClassVar = {
        "time": "text",
        "date": "text",
        "bytes": "blob",
        "identify_fleet": "SELECT 1",
        "is_a_figure": "BETWEEN -1e100 AND 1e100",
        "partitioned": "",
        "payload": "r.payload",
        "two_hours_ago": "strftime('%Y-%m-%dT%H:%M:%fZ', 'now', '-2 hours')",
    }

    def __init__(self, path: Path, *, writable: bool) -> None:
        if not (writable or path.exists()):
            raise InputError(f"{path}: there is no such file; name the one that collect was given")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is no file; name one such as {path / 'fleet.sqlite'}")
        self.name, self._path, self._writable = str(path), path.resolve(), writable
        self._connection: sqlite3.Connection | None = None
        self._inode: int | None = None
        self._claim: BinaryIO | None = None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            with self._turn():
                self._connect()
                self.execute("BEGIN IMMEDIATE" if self._writable else "BEGIN")
                try:
                    yield
                    self.execute("COMMIT")
                except BaseException:
                    self._disconnect()  # That rolls back.
                    raise
        except (sqlite3.DataError, sqlite3.IntegrityError) as error:
            raise UnstorableError(str(error)) from error
        except (sqlite3.Error, OSError) as error:
            raise UnavailableError(
                f"{self.name} cannot be used ({error}); check that it is a fleet's database, "
                "that its folder may be written, and that the disk has room"
            ) from error

    def execute(self, statement: str, *values: object) -> list[Row]:
        assert self._connection
        return self._connection.execute(statement, values).fetchall()

    def insert(self, table: str, rows: Iterable[Row]) -> None:
        assert self._connection
        if rows := list(rows):
            marks = ", ".join("?" * len(rows[0]))
            self._connection.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)

    def claim_number(self) -> int:
        numbers = ((number, self._try_lock(number)) for number in count(1))
        number, self._claim = next(each for each in numbers if each[1])
        return number

    def collectors_running(self) -> int:
        running, number = 0, 1
        while self._lock_file(number).exists():
            if free := self._try_lock(number):
                free.close()
            running, number = running + (not free), number + 1
        return running

    def add_day(self, day: str) -> None:
        """One table has all days."""

    def delete_days(self, days: Sequence[str]) -> None:
        """The oldest rows come first in the table, so it takes no index to find them."""
        expired = "substr(received, 1, 10) NOT IN (SELECT day FROM days)"
        oldest = "SELECT rowid FROM readings ORDER BY rowid LIMIT ?"
        if self.execute(f"SELECT 1 FROM readings WHERE rowid IN ({oldest}) AND {expired}", 1):
            deletion = f"DELETE FROM readings WHERE rowid IN ({oldest}) AND {expired}"
            self.execute(deletion, _READINGS_PER_DELETION)

    def close(self) -> None:
        with suppress(OSError), self._turn():
            self._disconnect()
        self._disconnect()
        if self._claim:
            self._claim.close()

    def has_tables(self) -> bool:
        tables = {name for (name,) in self.execute("SELECT name FROM sqlite_schema")}
        return "fleet" in tables

    def replace_view(self, name: str, query: str) -> None:
        self.execute(f"DROP VIEW IF EXISTS {name}")
        self.execute(f"CREATE VIEW {name} AS {query}")

    def _from_json(self, types: Sequence[str]) -> str:
        return f"SELECT {', '.join(f'value ->> {n}' for n in range(len(types)))} FROM json_each(?)"

    def _connect(self) -> None:
        # SQLite would go on writing to a file that has been deleted or moved.
        if self._inode and self._inode != self._path.stat().st_ino:
            raise OSError("another file has taken its place, so flowd must be started again")
        if self._connection:
            return
        uri = f"{self._path.as_uri()}?mode={'rwc' if self._writable else 'ro'}"
        self._connection = sqlite3.connect(
            uri, uri=True, isolation_level=None, check_same_thread=False
        )
        try:
            if self.execute("SELECT 1 FROM sqlite_schema") and not self.has_tables():
                raise InputError(f"{self.name}: is another kind of database; name a new file")
            for pragma in ("journal_mode = WAL", "synchronous = FULL") if self._writable else ():
                self.execute(f"PRAGMA {pragma}")
        except BaseException:
            self._disconnect()
            raise
        self._inode = self._path.stat().st_ino

    def _disconnect(self) -> None:
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
            self._connection = None

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Before 3.51.3, SQLite can corrupt a file in WAL mode when two write or checkpoint."""
        if not self._writable:
            yield
            return
        with self._lock_file(0).open("ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield

    def _lock_file(self, number: int) -> Path:
        return self._path.with_name(f".{self._path.name}-lock{number}")

    def _try_lock(self, number: int) -> BinaryIO | None:
        file = self._lock_file(number).open("ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            return None
        return file
