"""What a file from outside must be before it is read: flowd's tables, and nothing too large."""

import sqlite3
from contextlib import closing
from functools import cache

from flowd.ledger.format import bounds, database, selections

# Those of format 1 that a new ledger lacks, or has with more columns.
_OLD_TABLES = """
CREATE TABLE head (
    id INTEGER PRIMARY KEY CHECK (id = 1), fields TEXT NOT NULL, state BLOB NOT NULL,
    seal BLOB NOT NULL
) STRICT;
CREATE TABLE journal (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, kind TEXT NOT NULL, cycle INTEGER NOT NULL,
    derived INTEGER NOT NULL, body TEXT NOT NULL, hash TEXT NOT NULL
) STRICT;
CREATE TABLE cycles (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, config TEXT NOT NULL, epoch TEXT NOT NULL,
    durable INTEGER NOT NULL, digest BLOB NOT NULL, inputs BLOB NOT NULL, readings BLOB NOT NULL
) STRICT;
CREATE TABLE checkpoints (
    cycle INTEGER PRIMARY KEY, digest_before BLOB NOT NULL, state_before BLOB NOT NULL
) STRICT;
"""
_NEEDED = {
    1: "head configs journal cycles checkpoints",
    2: "head configs journal segments frames",
    3: "head configs journal segments frames keys",
}


def check_tables(connection: sqlite3.Connection) -> None:
    """Raises ValueError."""
    found, version = _definitions(connection), database.format_of(connection)
    for kind, name, _ in sorted(found - _own_definitions()):
        raise ValueError(f"its {kind} {name[:50]} is not one of flowd's")
    if version not in _NEEDED:
        raise ValueError("it is empty")
    tables = {name for kind, name, _ in found if kind == "table"}
    for name in sorted(set(_NEEDED[version].split()) - tables):
        raise ValueError(f"it lacks the table {name}")
    for table in tables:
        columns = connection.execute("SELECT name FROM pragma_table_info(?)", [table]).fetchall()
        size = " + ".join(f"coalesce(length({name}), 0)" for (name,) in columns)
        try:
            [[largest]] = connection.execute(f"SELECT coalesce(max({size}), 0) FROM {table}")
        except sqlite3.DataError:  # The connection has the same limit.
            largest = bounds.LARGEST_ROW + 1
        if largest > bounds.LARGEST_ROW:
            raise bounds.PastLimitError(f"a row of {table}", bounds.LARGEST_ROW)


@cache
def _own_definitions() -> set[tuple[str, str, str]]:
    with closing(sqlite3.connect(":memory:")) as new, closing(sqlite3.connect(":memory:")) as old:
        database.create_tables(new)
        old.executescript(f"{_OLD_TABLES} {selections.TABLE}; ANALYZE")
        return _definitions(new) | _definitions(old)


def _definitions(connection: sqlite3.Connection) -> set[tuple[str, str, str]]:
    rows = connection.execute("SELECT type, name, sql FROM sqlite_schema")
    return {(str(kind), str(name), "".join(str(sql).split())) for kind, name, sql in rows}
