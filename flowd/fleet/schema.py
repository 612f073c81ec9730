"""Creates a fleet's tables and views, or brings them up to this flowd's format."""

import re
import secrets
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from string import Template

import structlog

from flowd.errors import InputError
from flowd.fleet.billing.updating import update_billing
from flowd.fleet.database import FleetDatabase
from flowd.fleet.journal.entries import EntryBatch
from flowd.fleet.journal.keys import Keyring
from flowd.fleet.journal.summaries import CONTENT_ERRORS
from flowd.fleet.messages import ArrivedEntry, SetAside, read_message
from flowd.fleet.store import set_aside_in
from flowd.model import time_text
from flowd.mqtt import Received

FORMAT = 3
_NEW_COLUMNS = {
    "stations": "reason text, status_time $time, entry_due $time, "
    "latest_id bigint, latest_hash text",
    "entries": "arrival bigint, summary text, signed_by text, trust text, parent text, "
    "ledger text, day text, base text, standing text, verdict text, written_off boolean",
}
_FORMER_PARTS = "TABLE amounts", "TABLE doubled", "TABLE short_days", "INDEX clock_steps"
_ENTRIES_AT_ONCE = 2000


def require_schema(database: FleetDatabase, *, writable: bool) -> None:
    """Within a transaction. Raises InputError unless the database then has this flowd's format."""
    found = database.execute("SELECT format FROM fleet")[0][0] if database.has_tables() else 0
    if found == FORMAT:
        return
    if found > FORMAT:
        raise InputError(
            f"{database.name}: has format {found}, and this flowd knows up to {FORMAT}; "
            "upgrade flowd"
        )
    if not writable:
        raise InputError(
            f"{database.name}: has the earlier format {found}; `flowd collect` migrates it"
            if found
            else f"{database.name}: has no fleet; `flowd collect` begins one there"
        )
    if found:
        _prepare_migration(database, found)
    for statement in _script(database, "tables.sql").split(";\n")[:-1]:
        database.execute(statement)
    for name, query in re.findall(
        r"(?s)CREATE VIEW (\w+) AS(.*?);\n", _script(database, "views.sql")
    ):
        database.replace_view(name, query)
    if not found:
        database.insert("fleet", [(FORMAT, secrets.token_hex(3), 0)])
        return
    database.execute("UPDATE fleet SET format = ?", FORMAT)
    for part in _FORMER_PARTS:
        database.execute(f"DROP {part.replace(' ', ' IF EXISTS ')}")
    for (station,) in database.execute("SELECT station FROM stations"):
        _store_again(database, station)


def _script(database: FleetDatabase, name: str) -> str:
    return Template(Path(__file__).with_name(name).read_text()).substitute(database.DIALECT)


def _prepare_migration(database: FleetDatabase, found: int) -> None:
    if database.collectors_running():
        raise InputError(
            f"{database.name}: has the earlier format {found}, and a collector still uses it; "
            "stop all of them, and start this one again"
        )
    structlog.get_logger().info(f"migrating the database from format {found} to {FORMAT}")
    for table, columns in _NEW_COLUMNS.items():
        for column in Template(columns).substitute(database.DIALECT).split(", "):
            database.execute(f"ALTER TABLE {table} ADD COLUMN {column}")


def _store_again(database: FleetDatabase, station: str) -> None:
    """Its entries go the way of new ones, in the order in which they came."""
    deletion = "DELETE FROM entries WHERE station = ? RETURNING received, id, type, meter, payload"
    rows = sorted(database.execute(deletion, station), key=lambda row: (row[0], row[1] or 0))
    for start in range(0, len(rows), _ENTRIES_AT_ONCE):
        entries, refused = [], []
        for received, _, kind, meter, text in rows[start : start + _ENTRIES_AT_ONCE]:
            leaf = f"{meter}/{kind}" if kind in ("record", "correction") else "event"
            message = Received(f"flowd/{station}/{leaf}", text.encode(), len(text.encode()), 0)
            if isinstance(arrival := read_message(message, "flowd"), ArrivedEntry):
                entries.append(replace(arrival, received=received))
            elif isinstance(arrival, SetAside):
                refused.append(arrival)
        now = time_text(datetime.now(UTC))
        set_aside_in(database, [*refused, *_stored(database, station, entries, now)], now)


def _stored(
    database: FleetDatabase, station: str, entries: list[ArrivedEntry], now: str
) -> list[SetAside]:
    """Returns those that cannot be billed, which must not keep the whole fleet from migrating."""
    refused = []
    database.execute("SAVEPOINT entries")
    try:
        (batch := EntryBatch(database, Keyring(database, [station], now), now)).store(entries)
        batch.follow_the_keys()
        update_billing(database, batch.journals.values())
    except CONTENT_ERRORS as error:
        database.execute("ROLLBACK TO SAVEPOINT entries")
        if middle := len(entries) // 2:
            for half in (entries[:middle], entries[middle:]):
                refused += _stored(database, station, half, now)
        else:
            content, reason = entries[0].text.encode(), f"it cannot be stored: {error!r}"
            refused = [SetAside(entries[0].topic, "malformed", reason, content, len(content))]
    database.execute("RELEASE SAVEPOINT entries")
    return refused
