"""Which readings are for the broker, at a station that does not publish them all.

A row has the selection of its own cycle. The cycles up to the next row select nothing, or, after
a null, everything. They also select everything before the first row, and where there is no table.
"""

import json
import sqlite3
from collections.abc import Mapping
from typing import TypeAlias

from flowd.ledger.format import database

Selection: TypeAlias = Mapping[str, int] | None
"""By meter that is published: how many of its readings were skipped just before. None for all."""
TABLE = "CREATE TABLE IF NOT EXISTS selections (cycle INTEGER PRIMARY KEY, meters TEXT) STRICT"
_IN_FORCE = "(SELECT coalesce(max(cycle), 0) FROM selections WHERE cycle <= ?1)"


def store_selection(
    connection: sqlite3.Connection, cycle: int, selection: Selection, first_kept: int
) -> None:
    if not selection:
        before = read_selections(connection, cycle, cycle)
        if (not before or before[-1][1] is None) == (selection is None):
            return
    connection.execute(TABLE)
    meters = None if selection is None else json.dumps(selection, separators=(",", ":"))
    connection.execute("REPLACE INTO selections VALUES (?, ?)", [cycle, meters])
    connection.execute(f"DELETE FROM selections WHERE cycle < {_IN_FORCE}", [first_kept])


def read_selections(
    connection: sqlite3.Connection, first: int, last: int
) -> list[tuple[int, Selection]]:
    """The rows of these cycles, from the one that is in force at the first."""
    if not database.tables(connection, "selections"):
        return []
    query = f"SELECT cycle, meters FROM selections WHERE cycle BETWEEN {_IN_FORCE} AND ?2"
    rows = connection.execute(f"{query} ORDER BY cycle", [first, last]).fetchall()
    return [(cycle, meters and json.loads(meters)) for cycle, meters in rows]
