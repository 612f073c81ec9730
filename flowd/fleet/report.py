"""The state of a fleet, and what is missing from its database."""

from collections import defaultdict
from collections.abc import Iterator

from flowd.fleet.attention import Severity, concerns, latest_hours
from flowd.fleet.database import FleetDatabase
from flowd.fleet.faults import faults_in, layouts_in
from flowd.fleet.journal.layout import Layout
from flowd.model import HOUR, Payload, parse_time

_MOST_LISTED = 100  # Of each kind of finding, for each station: the latest.
_LATELY = 62 * 24 * HOUR
_OF_A_STATION = (
    "station, online, readings, missing_readings, records, chain_ok, corrections, events, "
    "conflicts, heard, backlog, alarms"
)
_OF_A_GAP = "station, meter, epoch, first_seq, last_seq, readings, time_before, time_after"
_OF_A_BILLING_FAULT = (
    "station, meter, period, period_start, period_end, fault, ledger, rival_ledger"
)
_TIME_BEFORE = (
    "(SELECT time FROM entries b WHERE b.station = found.station "
    "AND (b.id < found.id OR found.id IS NULL AND b.id > 0) "
    "AND b.time <= found.time ORDER BY b.id DESC LIMIT 1)"
)


def fleet_report(database: FleetDatabase) -> Payload:
    """The stations that need attention most come first."""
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
        keys = _by_station(database, "station, key_id, state, first_seen", "keys", "first_seen")
        checked = _signing(database)
        layouts = layouts_in(database)
        hours, of_bills = latest_hours(database, layouts), faults_in(database, layouts)
        statuses = {
            row[0]: row[1] for row in database.execute("SELECT station, status FROM stations")
        }
        [(set_aside,)] = database.execute("SELECT set_aside FROM fleet")
        latest = f"set_aside ORDER BY number DESC LIMIT {_MOST_LISTED}"
        listed = list(_rows(database, "received, topic, cause, reason, size", latest))
    ranked = []
    for own in stations:
        name = own.pop("station")
        own |= {"online": bool(own["online"]), "chain_ok": bool(own["chain_ok"])}
        own |= {"missing": gaps[name], "chain_faults": faults[name]}
        own |= {"billing_faults": unbillable[name], "keys": keys[name]}
        own["signatures"] = checked.get(name, "unsigned" if layouts[name].latest else None)
        own["faults"] = [each.sentence for each in of_bills[name]]
        found = [(Severity.BILL_IN_DOUBT, each) for each in own["faults"]]
        found += concerns(own, statuses[name], layouts[name], hours[name])
        found += ((Severity.NOTE, each) for each in _notes(own, layouts[name]))
        found.sort(key=lambda each: each[0])
        own["attention"] = [sentence for _, sentence in found]
        ranked.append(([*(severity for severity, _ in found), len(Severity)], name, own))
    return {
        "stations": {name: own for _, name, own in sorted(ranked, key=lambda each: each[:2])},
        "set_aside": set_aside,
        "latest_set_aside": listed,
    }


def _signing(database: FleetDatabase) -> dict[str, str]:
    query = (
        "SELECT station, count(*) - count(public_key) FROM keys WHERE state = 'accepted' GROUP BY 1"
    )
    return {
        name: "unchecked" if lacking else "checked" for name, lacking in database.execute(query)
    }


def _notes(own: Payload, layout: Layout) -> Iterator[str]:
    if own["conflicts"]:
        yield f"Of its messages, {own['conflicts']:,} contradict an earlier one, and are set aside."
    if own["signatures"] == "unchecked":
        yield "Its signatures are not checked, since its key has not come. Use `flowd accept-key`."
    if (
        layout.lost
        and parse_time(layout.latest or max(layout.lost)) - parse_time(max(layout.lost)) < _LATELY
    ):
        yield (
            f"A restore has taken back {len(layout.lost):,} of its corrections and closings, the "
            f"last from {max(layout.lost)}. Make again those that should hold."
        )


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
