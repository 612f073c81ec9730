"""What could make a station's bill wrong, in sentences that say how to mend it."""

import shlex
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from flowd.fleet.database import FleetDatabase
from flowd.fleet.journal.layout import Layout
from flowd.model import time_text

_OF_THE_CHAIN = {
    "after_missing": "Entries have not come, the last of them before number {id} at {time}.",
    "altered": "Entry {id} of {time} does not match its hash or its signature, and is not billed.",
    "conflict": "Two records or corrections have the number {id}, and only the first is billed.",
    "false_copy": "A false copy of entry {id} has come beside the signed one, which is billed.",
    "latest_missing": "Its latest entries have not come, up to {time}.",
}
_DISPUTES = {
    "doubled": "The ledgers {ledger} and {rival} both have records of {days}, "
    "and {rival} is billed",
    "lost": "A restore has lost records of {days} that the fleet has as the ledger {ledger}, so "
    "the station's statement, by the ledger {rival}, lacks their gas",
    "provisional": "Records of {days} were sent while its ledger had failed, and have no "
    "signature. They are of the ledger {ledger}, unless they come again from {rival}",
}


class Fault(NamedTuple):
    sentence: str
    time: str | None = None
    """If it is known, no month that begins later is concerned."""
    month: str | None = None
    """If it is known, no other month is concerned."""


def layouts_in(database: FleetDatabase) -> dict[str, Layout]:
    """Of every station that has been heard from."""
    query = "SELECT station, layout FROM stations LEFT JOIN layouts USING (station)"
    return {n: Layout.from_json(text) if text else Layout() for n, text in database.execute(query)}


def faults_in(database: FleetDatabase, layouts: dict[str, Layout]) -> dict[str, list[Fault]]:
    found = defaultdict[str, list[Fault]](list)
    for each in (_of_keys(database), _of_chains(database), _of_ledgers(database, layouts)):
        for station, fault in each:
            found[station].append(fault)
    for station, layout in layouts.items():
        if layout.calendar.ends and not layout.calendar.is_known:
            words = f"Its days end at {layout.calendar.in_words}, which does not say their dates."
            advice = _command("settle", station, "--timezone ZONE --contract-hour HOUR")
            found[station].append(Fault(f"{words} Upgrade it, or give them with {advice}."))
    return found


def resend_advice(times: list[str], earlier: timedelta = timedelta()) -> str:
    start, end = (datetime.fromisoformat(each) for each in (min(times), max(times)))
    try:
        span = f"--from {time_text(start - earlier)} --to {time_text(end + timedelta(seconds=1))}"
    except OverflowError:
        span = "--from TIME"
    return f"flowd resend station.toml {span}"


def _of_keys(database: FleetDatabase) -> Iterator[tuple[str, Fault]]:
    query = "SELECT station, count(*), max(key_id) FROM keys WHERE state = 'new' GROUP BY station"
    for station, count, key_id in database.execute(query):
        among = f", one of {count:,}" if count > 1 else ""
        words = f"It has a new key, {key_id}{among}, and what that signs is not billed."
        advice = "If `flowd key` gives it at the station, run "
        advice += f"{_command('accept-key', station, 'KEY.pem')}."
        yield station, Fault(f"{words} {advice}")
    query = (
        "SELECT station, count(*) FROM entries "
        "WHERE trust = 'doubted' AND signed_by IS NULL AND id IS NOT NULL "
        "AND chain <> 'altered' GROUP BY station"
    )
    for station, count in database.execute(query):
        words = f"It has a key, and {count:,} entries that no signature covers are not billed."
        advice = f"If they are its own, run {_command('accept-key', station, '--unsigned')}."
        yield station, Fault(f"{words} {advice}")


def _of_chains(database: FleetDatabase) -> Iterator[tuple[str, Fault]]:
    """A missing entry may correct any earlier hour. An altered one may lie about its time."""
    of_its_station = "FROM entries n WHERE n.station = f.station AND n.chain = 'ok'"
    query = (
        f"SELECT station, fault, id, time, (SELECT time {of_its_station} AND n.id > f.id "
        "ORDER BY n.id LIMIT 1) FROM ("
        "SELECT station, fault, max(id) AS id, max(time) AS time FROM ("
        "SELECT station, id, time, CASE WHEN fault IN ('altered', 'conflict') AND EXISTS ("
        f"SELECT 1 {of_its_station} AND n.id = f.id AND n.trust = 'signed' AND NOT EXISTS ("
        "SELECT 1 FROM entries o WHERE (o.station, o.id) = (f.station, f.id) "
        "AND o.epoch <> n.epoch)"
        ") THEN 'false_copy' ELSE fault END AS fault FROM chain_faults f"
        ") named GROUP BY station, fault) f"
    )
    for station, fault, number, time, time_after in database.execute(query):
        words = _OF_THE_CHAIN[fault].format(id=number, time=time)
        write_off = _command("settle", station, "--write-off")
        if fault == "false_copy":
            yield station, Fault(f"{words} Find out who sent it, and run {write_off}.", month="")
            continue
        until = time if fault == "after_missing" else time_after and max(time, time_after)
        advice = f"Use `flowd resend` at the station, or if that cannot help, {write_off}."
        yield station, Fault(f"{words} {advice}", None if fault == "latest_missing" else until)


def _of_ledgers(database: FleetDatabase, layouts: dict[str, Layout]) -> Iterator[tuple[str, Fault]]:
    query = (
        "SELECT d.station, fault, e.ledger, r.ledger, min(d.day), max(d.day) FROM disputes d "
        "JOIN entries e USING (station, hash) "
        "LEFT JOIN entries r ON (r.station, r.hash) = (d.station, d.rival) "
        "WHERE fault IN ('doubled', 'lost', 'provisional') "
        "GROUP BY d.station, fault, e.ledger, r.ledger, substr(d.day, 1, length(d.day) - 3) "
        "ORDER BY min(d.day)"
    )
    for station, fault, ledger, rival, first, last in database.execute(query):
        kept = [(own.begins, n) for n, own in layouts[station].ledgers.items() if not own.is_lost]
        words = _DISPUTES[fault].format(
            ledger=ledger,
            rival=rival or max(kept, default=("", "the station's own"))[1],
            days=first if first == last else f"{first} to {last}",
        )
        advice = f"Decide with {_command('settle', station, '--keep LEDGER')}."
        yield station, Fault(f"{words}. {advice}", month=first[-10:-3])


def _command(name: str, station: str, options: str) -> str:
    return f"`flowd {name} {shlex.quote(station)} {options}`"
