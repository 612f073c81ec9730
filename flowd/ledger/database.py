"""The ledger's file: its tables, opening it, and what can go wrong with it."""

import fcntl
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FILE_NAME = "ledger.sqlite"
FORMAT = 1

_TABLES = f"""
CREATE TABLE head (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    fields TEXT NOT NULL,
    state BLOB NOT NULL,
    seal BLOB NOT NULL
) STRICT;
CREATE TABLE configs (hash TEXT PRIMARY KEY, texts TEXT NOT NULL) STRICT;
CREATE TABLE cycles (
    id INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    config TEXT NOT NULL,
    epoch TEXT NOT NULL,
    durable INTEGER NOT NULL,
    digest BLOB NOT NULL,
    inputs BLOB NOT NULL,
    readings BLOB NOT NULL
) STRICT;
CREATE TABLE checkpoints (
    cycle INTEGER PRIMARY KEY,
    digest_before BLOB NOT NULL,
    state_before BLOB NOT NULL
) STRICT;
CREATE TABLE journal (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    kind TEXT NOT NULL,
    cycle INTEGER NOT NULL,
    derived INTEGER NOT NULL,
    body TEXT NOT NULL,
    hash TEXT NOT NULL
) STRICT;
PRAGMA user_version = {FORMAT};
"""


class LedgerError(Exception):
    """The ledger cannot be used for now. The message names the file, the cause and the fix."""


class DamagedError(LedgerError):
    """The ledger's content is not what flowd wrote."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path} is damaged ({cause}), and is left as it is; move {path.name}* to another "
            "folder to begin a new ledger, or restore a copy and restart with --new-epoch"
        )


class InUseError(LedgerError):
    """Another daemon has the data directory."""


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with the file or its content into a LedgerError."""
    try:
        yield
    except BrokenPipeError:  # The reader of a command's output has left.
        raise
    except (sqlite3.OperationalError, OSError) as error:
        if "no such" in str(error):  # A table or a column.
            raise DamagedError(path, error) from error
        raise LedgerError(
            f"{path} cannot be used ({error}); check that its disk has room and may be written"
        ) from error
    except (sqlite3.DatabaseError, zlib.error, ValueError) as error:
        raise DamagedError(path, error) from error


def lock(folder: Path) -> int:
    """Claim a data directory until the returned descriptor is closed, or the process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)  # The folder itself, since it may be read-only.
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InUseError(
            f"{folder} is in use by another flowd; stop that one, or set another data_dir"
        ) from None
    return descriptor


def connect(path: Path, *, writable: bool) -> sqlite3.Connection:
    """Only the daemon writes, and through one connection: SQLite before 3.51.3 can corrupt a
    file in WAL mode when two write or checkpoint at once."""
    uri = f"{path.absolute().as_uri()}?mode={'rwc' if writable else 'ro'}"
    if not writable and not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists():
        uri += "&immutable=1"  # Or SQLite would want to create its index beside the file.
    connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    try:
        [(found,)] = connection.execute("PRAGMA user_version")
        if found > FORMAT:
            raise LedgerError(
                f"{path} has format {found}, and this flowd knows up to {FORMAT}; upgrade flowd"
            )
        if found < FORMAT and connection.execute("SELECT 1 FROM sqlite_schema").fetchone():
            raise DamagedError(path, "it is not a ledger")
        if writable:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA journal_size_limit = 8000000")
    except BaseException:
        connection.close()
        raise
    return connection


def is_blank(connection: sqlite3.Connection) -> bool:
    return bool(connection.execute("PRAGMA user_version").fetchone()[0] == 0)


def create_tables(connection: sqlite3.Connection) -> None:
    """Within the first transaction, so that a ledger never exists without its head."""
    for statement in _TABLES.split(";"):
        connection.execute(statement)


def is_locked(folder: Path) -> bool:
    """Whether a daemon has this data directory."""
    try:
        if folder.is_dir():
            os.close(lock(folder))
    except InUseError:
        return True
    return False
