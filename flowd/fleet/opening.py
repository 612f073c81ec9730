"""From what was typed as --database to the database."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from flowd.errors import InputError, require
from flowd.fleet.database import FleetDatabase, UnavailableError
from flowd.fleet.schema import require_schema
from flowd.fleet.sqlite import SqliteFleet


@contextmanager
def open_database(url: str, *, writable: bool, may_begin: bool = True) -> Iterator[FleetDatabase]:
    """A writer that `may_begin` creates or migrates it.

    Raises InputError, also if it fails within the context.
    """
    if writable and not may_begin:
        with open_database(url, writable=False):
            pass
    try:
        with closing(_database(url, writable=writable)) as database:
            with database.transaction():
                require_schema(database, writable=writable)
            yield database
    except UnavailableError as error:
        raise InputError(str(error)) from None


def _database(url: str, *, writable: bool) -> FleetDatabase:
    if url.startswith(("postgresql://", "postgres://")):
        require("psycopg", "PostgreSQL")
        from flowd.fleet.postgres import PostgresFleet  # It takes time to load.

        return PostgresFleet(url, writable=writable)
    if re.match(r"$|[\w+]+:/|(host|dbname|user)=|:memory:", url):
        raise InputError(
            "give postgresql://USER@HOST:5432/NAME, or the path of an SQLite file", field="database"
        )
    return SqliteFleet(Path(url), writable=writable)
