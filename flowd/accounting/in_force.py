"""A span's records, with the corrections that are in force.

A correction is one `correction_applied` event, and a `correction` entry for each record that it
changes. The latest entry for an hour's record holds. A day is derived again from its hours.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import deepcopy
from typing import NamedTuple

from flowd.accounting.combining import AMOUNTS, combined
from flowd.accounting.contract_time import instant
from flowd.engine import HOUR, Payload, bounds
from flowd.ledger import CORRECTION, Reader, Window
from flowd.station import StationSettings

_LONGEST_DAY = 26 * HOUR


class RecordInForce(NamedTuple):
    original: Payload
    """As it was issued. It has `altered` if it, or a correction of it, does not match its hash."""
    corrected: Payload | None = None
    """In the same form, without what only a journal entry has, such as `id` and `hash`."""
    corrections: Sequence[Payload] = ()
    """The `correction` entries behind that, oldest first. For a day, those of its hours."""

    @property
    def record(self) -> Payload:
        """The one to bill by."""
        return self.corrected or self.original


def records_in_force(
    reader: Reader, period: str, window: Window, meter: str | None = None
) -> list[RecordInForce]:
    """The records of each "hour" or "day" that starts in the window, in the order of issue."""
    wider = window if period == "hour" else Window(window.start, window.end + _LONGEST_DAY)
    with reader.instant():
        corrections = entries_of(reader, CORRECTION, wider, meter)
        records = entries_of(reader, period, window, meter)
        if period == "hour" or not corrections:
            return hours_in_force(records, corrections)
        hours = entries_of(reader, "hour", wider, meter)
    return days_in_force(records, hours_in_force(hours, corrections))


def entries_of(reader: Reader, kind: str, window: Window, meter: str | None) -> list[Payload]:
    return list(reader.payloads(reader.entry_ids(kind, window, meter)))


def recent_days(reader: Reader, settings: StationSettings, now: int) -> list[tuple[bool, Payload]]:
    """The records in force of yesterday, and of parts of today, each with whether it is today's."""
    today, end = bounds("day", now, settings)
    days = records_in_force(reader, "day", Window(bounds("day", today - 1, settings)[0], end))
    return [(instant(day.record["start"]) >= today, day.record) for day in days]


def hours_in_force(hours: Iterable[Payload], corrections: Iterable[Payload]) -> list[RecordInForce]:
    by_record = defaultdict(list)
    for entry in corrections:
        by_record[entry["record_id"]].append(entry)
    return [
        _corrected(hour, own[-1]["corrected"], own)
        if (own := by_record.get(hour["id"]))
        else RecordInForce(hour)
        for hour in hours
    ]


def days_in_force(days: Sequence[Payload], hours: Iterable[RecordInForce]) -> list[RecordInForce]:
    """After a wrong clock a day can have several records. An hour is in the next to be issued."""
    by_meter, parts = defaultdict(list), defaultdict[int, list[RecordInForce]](list)
    for day in days:
        by_meter[day["meter"]].append(day)
    for hour in hours:
        own = hour.original
        around = [d for d in by_meter[own["meter"]] if d["start"] <= own["start"] < d["end"]]
        if around:
            parts[next((d for d in around if d["cycle"] >= own["cycle"]), around[-1])["id"]] += [
                hour
            ]
    return [_day(day, parts[day["id"]]) for day in days]


def figures_of(record: Payload) -> Payload:
    """A copy of a record, without what its place in the journal adds, and without its extremes."""
    added = "schema", "station", "epoch", "version", "id", "cycle", "cycle_digest", "hash"
    return deepcopy(
        {key: value for key, value in record.items() if key not in (*added, "altered", "extremes")}
    )


def _corrected(original: Payload, corrected: Payload, entries: list[Payload]) -> RecordInForce:
    if any("altered" in entry for entry in entries):
        original = original | {"altered": True}
    return RecordInForce(original, corrected, entries)


def _day(day: Payload, hours: Sequence[RecordInForce]) -> RecordInForce:
    entries = [entry for hour in hours for entry in hour.corrections]
    if not entries:
        return RecordInForce(day)
    like = figures_of(day)
    before = combined([hour.original for hour in hours], like)
    after = combined([hour.record for hour in hours], like)
    for group in AMOUNTS:
        for name, issued in day.get(group, {}).items():
            old, new = (each.get(group, {}).get(name) for each in (before, after))
            if old and new:
                _keep_what_hours_lack(issued, old, new)
    for key in ("flow_time", "uncertain_time", "gap_time"):
        after[key] = max(0.0, day[key] + (after[key] - before[key]))
    if after["gap_time"] > 1e-3 and after["quality"] == "good":
        after |= {"quality": "uncertain", "flags": [*after["flags"], "gap"]}
    return _corrected(day, after, sorted(entries, key=lambda entry: entry.get("id", 0)))


def _keep_what_hours_lack(issued: Payload, old: Payload, new: Payload) -> None:
    """A day also has the gas of an hour that was withheld, and random errors that average out."""
    new["value"] += issued["value"] - old["value"]
    if old.get("u") and issued["u"]:
        new["u"] *= issued["u"] / old["u"]
        new["U"] = new["k"] * new["u"]
