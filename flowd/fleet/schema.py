"""Creates a fleet's tables and views, or brings them up to this flowd's format."""

import re
import secrets
from pathlib import Path
from string import Template

from flowd.errors import InputError
from flowd.fleet.billing_faults import review
from flowd.fleet.database import FleetDatabase

FORMAT = 2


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
    for statement in _script(database, "tables.sql").split(";\n")[:-1]:
        database.execute(statement)
    for name, query in re.findall(
        r"(?s)CREATE VIEW (\w+) AS(.*?);\n", _script(database, "views.sql")
    ):
        database.replace_view(name, query)
    if found:
        database.execute("UPDATE fleet SET format = ?", FORMAT)
        _review_all(database)
    else:
        database.insert("fleet", [(FORMAT, secrets.token_hex(3), 0)])


def _script(database: FleetDatabase, name: str) -> str:
    return Template(Path(__file__).with_name(name).read_text()).substitute(database.DIALECT)


def _review_all(database: FleetDatabase) -> None:
    """Format 1 knew no faults of billing."""
    query = (
        "SELECT hash, period_start FROM entries WHERE station = ? AND type = 'record' "
        "AND id IS NOT NULL ORDER BY received, id"
    )
    for (station,) in database.execute("SELECT station FROM stations"):
        own = {"station": station, "type": "record"}
        rows = database.execute(query, station)
        review(database, [own | {"hash": sealed, "start": start} for sealed, start in rows])
