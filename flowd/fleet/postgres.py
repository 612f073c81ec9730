"""A fleet in PostgreSQL."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from itertools import count
from typing import Any, ClassVar

import psycopg
from psycopg.abc import Buffer
from psycopg.adapt import Loader
from psycopg.conninfo import conninfo_to_dict
from psycopg.types.string import TextLoader

from flowd.errors import InputError
from flowd.fleet.database import FleetDatabase, Row, UnavailableError, UnstorableError
from flowd.model import time_text

_LOCKS = 0x666C6F77  # The first key of flowd's advisory locks. The second is 0 or a collector's.
_OF_CONTENT = "22", "23", "54"  # Classes of SQLSTATE: bad data, a constraint, a limit.
# Each end must notice within a minute that the other has lost its power or its network.
_CONNECTING = {
    "application_name": "flowd",
    "client_encoding": "UTF8",
    "connect_timeout": 10,
    "keepalives_idle": 20,
    "keepalives_interval": 10,
    "keepalives_count": 3,
    "tcp_user_timeout": 60_000,
}
# A reader leaves nothing in its session, which a pooler may hand to someone else.
_TRANSACTION = "SET LOCAL TimeZone = UTC; SET LOCAL DateStyle = ISO; SET LOCAL jit = off"
_WRITERS_SESSION = """
SET tcp_keepalives_idle = 20; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3;
SET idle_in_transaction_session_timeout = '60s';
SELECT set_config('synchronous_commit', 'on', FALSE)
WHERE current_setting('synchronous_commit') = 'off'
"""


class _TimeAsText(Loader):
    def load(self, data: Buffer) -> str:
        return time_text(datetime.fromisoformat(bytes(data).decode()))


class PostgresFleet(FleetDatabase):
    DIALECT: ClassVar = {
        "time": "timestamptz",
        "date": "date",
        "bytes": "bytea",
        "identify_fleet": "ALTER TABLE fleet REPLICA IDENTITY FULL",
        # One number that no double can hold would make every query fail.
        "is_a_figure": r"~ '^-{0,1}\d{1,30}(\.\d{1,60}){0,1}([eE][-+]{0,1}\d{1,2}){0,1}$'",
        "partitioned": "PARTITION BY RANGE (received)",
        "payload": "r.payload::json",
        "two_hours_ago": "now() - interval '2 hours'",
    }

    def __init__(self, url: str, *, writable: bool) -> None:
        try:
            stated = conninfo_to_dict(url)
        except (psycopg.Error, UnicodeError):  # Its words may quote the password.
            stated = {"host": "@"}
        if "@" in f"{stated.get('host')}{stated.get('port')}{stated.get('dbname')}":
            raise InputError(
                "write it like postgresql://USER@HOST:5432/NAME, "
                "with the password in ~/.pgpass or in the variable PGPASSWORD",
                field="database",
            )
        self.name = f"PostgreSQL at {stated.get('host', 'this machine')}"
        self.name += f", database {stated['dbname']}" if "dbname" in stated else ""
        self._options: dict[str, Any] = _CONNECTING | stated
        if writable:  # Of the hosts in a URL, a writer needs the primary.
            self._options.setdefault("target_session_attrs", "read-write")
        self._writable, self._number = writable, 0
        self._connection: psycopg.Connection[Any] | None = None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            with self._connected().transaction():
                self.execute(_TRANSACTION)
                if self._writable:
                    self.execute(f"SELECT pg_advisory_xact_lock({_LOCKS}, 0)")
                yield
        except psycopg.Error as error:
            words = " ".join((error.diag.message_primary or str(error)).split())
            if isinstance(error, psycopg.DataError) or (error.sqlstate or "")[:2] in _OF_CONTENT:
                raise UnstorableError(words) from error
            if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
                self.close()  # Another host may have become the primary.
            raise UnavailableError(
                f"{self.name} cannot be used ({words}); {self._advice(error, words)}"
            ) from error

    def execute(self, statement: str, *values: object) -> list[Row]:
        assert self._connection
        cursor = self._connection.execute(statement.replace("?", "%s"), values or None)
        return cursor.fetchall() if cursor.description else []

    def insert(self, table: str, rows: Iterable[Row]) -> None:
        assert self._connection
        if rows := list(rows):
            with self._connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)

    def claim_number(self) -> int:
        self._number = next(number for number in count(1) if self._try_lock(number))
        return self._number

    def collectors_running(self) -> int:
        [(running,)] = self.execute(
            f"SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND classid = {_LOCKS} "
            "AND objid > 0 AND granted "
            "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
        )
        return int(running)

    def add_day(self, day: str) -> None:
        """To attach a table, unlike creating a partition, does not wait for readers."""
        table, end = _partition(day), date.fromisoformat(day) + timedelta(days=1)
        self.execute(f"CREATE TABLE {table} (LIKE readings)")
        self.execute(f"ALTER TABLE {table} REPLICA IDENTITY FULL")
        self.execute(
            f"ALTER TABLE readings ATTACH PARTITION {table} FOR VALUES FROM ('{day}') TO ('{end}')"
        )

    def delete_days(self, days: Sequence[str]) -> None:
        """It fails soon if a long query reads them, since new readings would wait behind it."""
        for day in days:
            self.execute("SET LOCAL lock_timeout = '100ms'")
            self.execute(f"DROP TABLE IF EXISTS {_partition(day)}")

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def has_tables(self) -> bool:
        return self.execute("SELECT to_regclass('fleet')") != [(None,)]

    def replace_view(self, name: str, query: str) -> None:
        self.execute(f"CREATE OR REPLACE VIEW {name} AS {query}")

    def _from_json(self, types: Sequence[str]) -> str:
        columns = ", ".join(f"(value ->> {n})::{kind}" for n, kind in enumerate(types))
        return f"SELECT {columns} FROM jsonb_array_elements(?::jsonb)"

    def _advice(self, error: psycopg.Error, words: str) -> str:
        if "password" in words:  # A failure to connect has no SQLSTATE.
            return "put this user's password in ~/.pgpass or in the variable PGPASSWORD"
        if isinstance(error, psycopg.errors.InsufficientPrivilege) and not self._writable:
            return "have its owner GRANT SELECT ON ALL TABLES IN SCHEMA public to this user"
        if "read-only" in words:
            return "name the primary too, as in postgresql://USER@HOST1,HOST2/NAME"
        return "check that it runs, and that the database exists and belongs to this user"

    def _connected(self) -> psycopg.Connection[Any]:
        if self._connection and not self._connection.closed:
            return self._connection
        # A plan that was made while the tables were small must not be kept.
        connection = psycopg.connect(autocommit=True, prepare_threshold=None, **self._options)
        self._connection, levels = connection, psycopg.IsolationLevel
        connection.adapters.register_loader("timestamptz", _TimeAsText)
        connection.adapters.register_loader("date", TextLoader)
        connection.isolation_level = (
            levels.READ_COMMITTED if self._writable else levels.REPEATABLE_READ
        )
        if self._writable:
            try:
                self._check_the_server(connection)
            except BaseException:
                connection.close()
                raise
            connection.execute(_WRITERS_SESSION)
        if self._number and not self._try_lock(self._number):
            connection.close()
            raise InputError(
                f"{self.name}: another collector has taken number {self._number} while this one "
                "was cut off; start this one again"
            )
        return connection

    def _check_the_server(self, connection: psycopg.Connection[Any]) -> None:
        """Raises InputError. SQL_ASCII keeps the bytes as they come, which serves as well."""
        encoding = connection.info.parameter_status("server_encoding")
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise InputError(
                f"{self.name}: has the encoding {encoding}, which cannot hold every name; use a "
                "database that is made with `createdb --encoding UTF8 --template template0`"
            )
        if (own := _server_process(connection)) == connection.info.backend_pid:
            return
        with psycopg.connect(autocommit=True, prepare_threshold=None, **self._options) as other:
            if _server_process(other) == own or _server_process(connection) != own:
                raise InputError(
                    f"{self.name}: is behind a pooler that shares sessions, as PgBouncer does in "
                    "transaction mode, so collectors could not hold their locks; connect to "
                    "PostgreSQL itself, or use pool_mode = session"
                )

    def _try_lock(self, number: int) -> bool:
        return self.execute(f"SELECT pg_try_advisory_lock({_LOCKS}, {number})") == [(True,)]


def _server_process(connection: psycopg.Connection[Any]) -> int:
    """A pooler tells its client another number than this."""
    return int(connection.execute("SELECT pg_backend_pid()").fetchall()[0][0])


def _partition(day: str) -> str:
    return f"readings_{date.fromisoformat(day):%Y%m%d}"
