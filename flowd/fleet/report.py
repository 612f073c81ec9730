"""The state of a fleet, and what is missing from its database."""

from collections import defaultdict
from collections.abc import Iterator

from flowd.fleet.database import FleetDatabase
from flowd.model import Payload

_MOST_LISTED = 100  # Of each kind of finding, for each station: the latest.
_OF_A_STATION = (
    "station, online, readings, missing_readings, records, chain_ok, corrections, events, "
    "conflicts, heard, backlog, alarms"
)
_OF_A_GAP = "station, meter, epoch, first_seq, last_seq, readings, time_before, time_after"
_OF_A_BILLING_FAULT = "station, meter, period, period_start, period_end, fault"
_TIME_BEFORE = (
    "(SELECT time FROM entries b WHERE b.station = found.station AND b.id < found.id "
    "AND b.time <= found.time ORDER BY b.id DESC LIMIT 1)"
)


def fleet_report(database: FleetDatabase) -> Payload:
    with database.transaction():
        stations = list(_rows(database, _OF_A_STATION, "overview"))
        gaps = _by_station(database, _OF_A_GAP, "missing_readings", "time_after")
        faults = _by_station(
            database,
            f"station, id, fault, time, {_TIME_BEFORE} AS time_before",
            "chain_faults",
            "time",
        )
        unbillable = _by_station(database, _OF_A_BILLING_FAULT, "billing_faults", "period_start")
        [(set_aside,)] = database.execute("SELECT set_aside FROM fleet")
        latest = f"set_aside ORDER BY number DESC LIMIT {_MOST_LISTED}"
        listed = list(_rows(database, "received, topic, cause, reason, size", latest))
    by_name = {own.pop("station"): own for own in stations}
    return {
        "stations": {
            name: own
            | {"online": bool(own["online"]), "chain_ok": bool(own["chain_ok"])}
            | {"missing": gaps[name], "chain_faults": faults[name]}
            | {"billing_faults": unbillable[name]}
            for name, own in sorted(by_name.items())
        },
        "set_aside": set_aside,
        "latest_set_aside": listed,
    }


def _rows(database: FleetDatabase, columns: str, source: str) -> Iterator[Payload]:
    names = [column.split()[-1] for column in columns.split(",")]
    rows = database.execute(f"SELECT {columns} FROM {source}")
    return (dict(zip(names, row, strict=True)) for row in rows)


def _by_station(
    database: FleetDatabase, columns: str, view: str, time: str
) -> dict[str, list[Payload]]:
    place = f"row_number() OVER (PARTITION BY station ORDER BY {time} DESC)"
    latest = f"(SELECT *, {place} AS place FROM {view}) found WHERE place <= {_MOST_LISTED}"
    found = defaultdict(list)
    for row in _rows(database, columns, f"{latest} ORDER BY place DESC"):
        found[row.pop("station")].append(row)
    return found
