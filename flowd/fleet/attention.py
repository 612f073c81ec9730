"""Why a station needs someone, from its status, its latest hours, its alarms and its findings."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from itertools import takewhile

from flowd.accounting.statements import shifted
from flowd.fleet.billing.months import RECENT_HOURS, RecentHour, recent_hours
from flowd.fleet.database import FleetDatabase
from flowd.fleet.journal.calendar import UNDATED
from flowd.fleet.journal.layout import Layout
from flowd.fleet.journal.summaries import alarm_in_words
from flowd.model import HOUR, Payload, parse_time

_MOST_NAMED = 5
_UNCERTAIN_HOURS, _IDLE_HOURS = 3, 12  # Fewer are ordinary, as at a restart or overnight.


class Severity(IntEnum):
    BILL_IN_DOUBT = 0
    NOT_MEASURING = 1
    SILENT = 2
    GAS_IN_DOUBT = 3
    ALARM = 4
    NOTE = 5


Concern = tuple[Severity, str]


def latest_hours(
    database: FleetDatabase, layouts: Mapping[str, Layout]
) -> dict[str, dict[str, list[RecentHour]]]:
    """By station and meter. A month that only a wrong clock has reached is left out."""
    months = defaultdict[tuple[str, str], list[str]](list)
    for station, meter, month in database.execute("SELECT station, meter, month FROM months"):
        latest = layouts[station].latest
        if not latest or shifted(month.removeprefix(UNDATED), -1) <= latest:
            months[station, meter].append(month)
    wanted = (
        (*key, month)
        for key, own in months.items()
        for month in sorted(own, key=lambda each: each.removeprefix(UNDATED))[-2:]
    )
    found = defaultdict[str, dict[str, list[RecentHour]]](dict)
    query = "SELECT station, meter, recent FROM given JOIN months USING (station, meter, month)"
    for station, meter, recent in database.with_given(
        "station text, meter text, month text", wanted, query
    ):
        hours = *found[station].get(meter, ()), *recent_hours(recent)
        found[station][meter] = sorted(hours, key=lambda each: each.start)[-RECENT_HOURS:]
    return found


def concerns(
    overview: Payload, status_text: str | None, layout: Layout, meters: dict[str, list[RecentHour]]
) -> Iterator[Concern]:
    try:
        status = json.loads(status_text or "{}")
    except RecursionError:
        status = {}
    if status and not overview["online"]:
        how = "It was stopped" if status.get("reason") == "stopped" else "It is silent"
        yield Severity.SILENT, f"{how}, and was last heard at {overview['heard']}."
    if status.get("ledger_problem"):
        yield Severity.NOT_MEASURING, f"Its ledger fails: {status['ledger_problem']!s:.300}."
    last = max((parse_time(hours[-1].end) for hours in meters.values()), default=0)
    for meter, hours in sorted(meters.items()):
        if last - parse_time(hours[-1].end) < 24 * HOUR:  # Or else it has been removed.
            yield from _of_a_meter(meter, hours)
    if (found := layout.validated) and found["month"] not in layout.closings:
        yield from ((Severity.GAS_IN_DOUBT, each) for each in found["findings"])
        if (more := found["count"] - len(found["findings"])) > 0:
            yield Severity.GAS_IN_DOUBT, f"`flowd validate` has {more:,} more for {found['month']}."
    alarms = layout.alarms
    if "alarms" in status:
        alarms = [
            alarm_in_words(a) for a in _objects(status, "alarms") if "acknowledged_by" not in a
        ]
    if alarms:
        yield Severity.ALARM, f"It has the alarm{'s' * (len(alarms) > 1)} {_some(alarms)}."
    if isinstance(frozen := status.get("frozen"), dict) and frozen:
        yield Severity.ALARM, f"An operator has frozen {_some(list(frozen))}."
    yield from ((Severity.NOTE, gap_in_words(each)) for each in overview["missing"][-1:])


def gap_in_words(gap: Payload) -> str:
    first, last = gap["first_seq"], gap["last_seq"]
    numbers = f"seq {first}" if first == last else f"seq {first} to {last}"
    if gap["readings"] <= last - first:
        numbers += f", of which about {gap['readings']:,} was published"
    return f"{gap['meter']} lacks {numbers} (epoch {gap['epoch']}), before {gap['time_after']}."


def _of_a_meter(meter: str, hours: Sequence[RecentHour]) -> Iterator[Concern]:
    of_all = f"of its last {len(hours)} hours"
    if dead := list(takewhile(lambda hour: hour.quality == "bad", reversed(hours))):
        length = f"{len(dead)} h" + " or more" * (len(dead) == RECENT_HOURS)
        yield (
            Severity.NOT_MEASURING,
            f"{meter} has measured nothing for {length}, until {dead[0].end}.",
        )
    elif bad := sum(hour.quality == "bad" for hour in hours):
        yield Severity.GAS_IN_DOUBT, f"{meter} measured nothing in {bad} {of_all}."
    doubtful = [h for h in hours if h.quality == "uncertain" or "imbalance" in h.flags]
    if len(doubtful) >= _UNCERTAIN_HOURS:
        flags = Counter(flag for hour in doubtful for flag in hour.flags)
        named = f", with the flags {_some([flag for flag, _ in flags.most_common()])}" * bool(flags)
        yield Severity.GAS_IN_DOUBT, f"{meter} was in doubt in {len(doubtful)} {of_all}{named}."
    idle = list(takewhile(lambda hour: not hour.has_gas, reversed(hours)))
    if not dead and _IDLE_HOURS <= len(idle) < len(hours):
        yield Severity.NOTE, f"{meter} has had no flow for {len(idle)} h, until {idle[0].end}."


def _objects(status: Payload, key: str) -> list[Payload]:
    """The collector accepts anything in a field that it does not store."""
    own = status.get(key)
    return [each for each in own if isinstance(each, dict)] if isinstance(own, list) else []


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
    return ", ".join(name[:300] for name in names[:_MOST_NAMED]) + more
