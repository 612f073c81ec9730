"""Finds records that are sound by their hashes, and would still make a wrong bill.

Both kinds come of a station that has had two ledgers, as when its gateway was replaced.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from functools import cache, partial
from typing import NamedTuple

from flowd.fleet.database import FleetDatabase, Row
from flowd.fleet.messages import amounts_of
from flowd.model import Payload, time_text

_LONGEST_DAY = timedelta(hours=26)
_ROUNDING = 1.0  # Seconds.
_NEW = "station text, hash text, earliest $time"
# The new records n, each with the records o of its meter that overlap it, itself among them.
_OVERLAPPING = """
FROM given JOIN entries n USING (station, hash)
JOIN entries o ON (o.station, o.meter, o.type) = (n.station, n.meter, 'record')
    AND o.period_start > earliest AND o.period_start < n.period_end
    AND o.period_end > n.period_start
WHERE n.chain <> 'conflict' AND o.chain NOT IN ('conflict', 'provisional')
AND NOT EXISTS (SELECT 1 FROM doubled x WHERE (x.station, x.hash) = (o.station, o.hash))
"""


class _StepBack(NamedTuple):
    cycle: int
    to: datetime
    seconds: float

    def crosses(self, time: datetime) -> bool:
        return 0 < (time - self.to).total_seconds() <= self.seconds + _ROUNDING


_StepsOf = Callable[[str], list[_StepBack]]


def review(database: FleetDatabase, entries: Sequence[Payload]) -> None:
    """These have just been stored with their hashes, in this order."""
    steps_of = cache(partial(_steps_back, database))
    records = [each for each in entries if each["type"] == "record"]
    for station in {each["station"] for each in entries if each["type"] == "clock_step"}:
        records += _take_back(database, station, steps_of)
    new = [(each["station"], each["hash"], _a_day_before(each["start"])) for each in records]
    _find_doubled(database, new, steps_of)
    _find_short_days(database, new)


def _find_doubled(database: FleetDatabase, new: Sequence[Row], steps_of: _StepsOf) -> None:
    """Of two ledgers' records for one period the first stands, unless only the later has gas."""
    query = f"SELECT n.station, n.hash, n.payload, o.payload {_OVERLAPPING}"
    query += "AND o.period = n.period AND o.hash <> n.hash"
    rivals = defaultdict[tuple[str, str], dict[str, bool]](dict)
    for station, own, *texts in database.with_given(_NEW, new, query):
        record, other = map(json.loads, texts)
        if not _are_of_one_ledger(record, other, steps_of(station)):
            has_priority = _has_gas(other) or not _has_gas(record)
            rivals[station, own][other["hash"]] = has_priority
    doubled, not_standing = list[Row](), {(station, own) for station, own, _ in new}
    for station, own, _ in new:
        standing = [each for each in rivals[station, own] if (station, each) not in not_standing]
        if winners := [each for each in standing if rivals[station, own][each]]:
            doubled += ((station, own, each) for each in winners)
        else:
            doubled += ((station, each, own) for each in standing)
            not_standing.update((station, each) for each in standing)
            not_standing.discard((station, own))
    insertion = "INSERT INTO doubled SELECT * FROM given WHERE TRUE ON CONFLICT DO NOTHING"
    database.with_given("station text, hash text, rival text", doubled, insertion)


def _are_of_one_ledger(one: Payload, other: Payload, steps: Iterable[_StepBack]) -> bool:
    """A ledger comes to a period again only if its clock is set back between the two records."""
    first, last = sorted((one["cycle"], other["cycle"]))
    if first == last and one["epoch"] == other["epoch"]:
        return True
    if _has_step(one) and _has_step(other):
        return True
    ends = [datetime.fromisoformat(each[end]) for each in (one, other) for end in ("start", "end")]
    # The step's own cycle began earlier than its time, and so may reach into the period before.
    return any(
        step.cycle == last or (first <= step.cycle < last and any(map(step.crosses, ends)))
        for step in steps
    )


def _has_step(record: Payload) -> bool:
    return isinstance(flags := record.get("flags"), list) and "clock_step" in flags


def _has_gas(record: Payload) -> bool:
    return any(amount.measured or amount.substituted for amount in amounts_of(record))


def _steps_back(database: FleetDatabase, station: str) -> list[_StepBack]:
    query = (
        "SELECT time, payload FROM entries "
        "WHERE station = ? AND type = 'clock_step' AND id IS NOT NULL"
    )
    events = ((time, json.loads(text)) for time, text in database.execute(query, station))
    return [
        _StepBack(event["cycle"], datetime.fromisoformat(time), -event["step"])
        for time, event in events
        if _number(event, "step") < 0
    ]


def _take_back(database: FleetDatabase, station: str, steps_of: _StepsOf) -> list[Payload]:
    """A clock step can come after the records that it explains. Returns those, to be reviewed."""
    query = (
        "SELECT n.payload, o.payload FROM doubled x JOIN entries n USING (station, hash) "
        "JOIN entries o ON (o.station, o.hash) = (x.station, x.rival) WHERE x.station = ?"
    )
    pairs = ([*map(json.loads, texts)] for texts in database.execute(query, station))
    explained = [n for n, o in pairs if _are_of_one_ledger(n, o, steps_of(station))]
    database.with_given(
        "station text, hash text",
        ((station, each["hash"]) for each in explained),
        "DELETE FROM doubled WHERE (station, hash) IN (SELECT * FROM given)",
    )
    return explained


def _find_short_days(database: FleetDatabase, new: Sequence[Row]) -> None:
    """A new ledger's first day has a gap where the old one's hours have flow."""
    days = database.with_given(
        _NEW,
        new,
        "SELECT DISTINCT o.station, o.meter, o.period_start, o.period_end, o.hash, o.payload "
        f"{_OVERLAPPING} AND o.period = 'day' AND o.quality <> 'good'",
    )
    query = (
        "SELECT period, payload FROM records "
        "WHERE (station, meter) = (?, ?) AND period_start >= ? AND period_start < ?"
    )
    for station, meter, start, end, own, text in days:
        if _number(json.loads(text), "gap_time") > _ROUNDING:
            flow_time = {"hour": 0.0, "day": 0.0}
            for period, each in database.execute(query, station, meter, start, end):
                # The gas of an hour in which the clock stepped may be in another day.
                if not (_has_step(record := json.loads(each)) and period == "hour"):
                    flow_time[period] += _number(record, "flow_time")
            database.execute("DELETE FROM short_days WHERE station = ? AND hash = ?", station, own)
            if flow_time["hour"] > flow_time["day"] + _ROUNDING:
                database.insert("short_days", [(station, own)])


def _number(payload: Payload, key: str) -> float:
    """The collector accepts anything in a field that it does not store."""
    value = payload.get(key)
    return value if isinstance(value, int | float) and abs(value) < 1e300 else 0.0


def _a_day_before(time: str) -> str:
    try:
        return time_text(datetime.fromisoformat(time) - _LONGEST_DAY)
    except (OverflowError, ValueError):
        return time
