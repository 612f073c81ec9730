"""Show which stations are online, and what is missing from their data.

Example: flowd fleet --database fleet.sqlite
"""

from collections.abc import Iterator
from datetime import datetime, timedelta

from flowd.cli import display
from flowd.cli.parameters import (
    AsJson,
    Database,
)
from flowd.fleet import fleet_report, open_database
from flowd.model import Payload, time_text, to_json

_MOST_SHOWN = 10
_HEADERS = "Station", "Online", "Last heard", ">Readings", ">Missing", ">Records", "Chain"
_FAULTS = {
    "after_missing": "the entry before number {id} has not come",
    "altered": "entry {id} does not follow by its hash from the one before, so one was altered",
    "conflict": "two records or corrections have the number {id}, and only the first is billed",
}
_BILLING_FAULTS = {
    "doubled": "has records from two ledgers, and one is billed; see which of them is right",
    "short_day": "lacks gas that its hours have; bill it from billing_hours",
}


def main(url: Database, as_json: AsJson = False) -> None:
    with open_database(url, writable=False) as database:
        report = fleet_report(database)
    if as_json:
        print(to_json(report))
        return
    if stations := report["stations"]:
        rows = (_row(name, own) for name, own in stations.items())
        display.console().print(display.table(_HEADERS, rows))
    else:
        print("No station has been heard from yet.")
    for name, own in stations.items():
        if findings := list(_findings(own)):
            print(f"\n{_printable(name)}", *map(_printable, findings), sep="\n  ")
    if count := report["set_aside"]:
        print(f"\nMessages in the table set_aside: {count:,}. The latest:")
        for each in report["latest_set_aside"][:_MOST_SHOWN]:
            print(" ", _printable("{received} {topic}: {cause}: {reason}".format(**each)))


def _row(name: str, own: Payload) -> list[str]:
    counts = (f"{own[key]:,}" for key in ("readings", "missing_readings", "records"))
    online = "yes" if own["online"] else "no"
    chain = "ok" if own["chain_ok"] else "broken"
    return [_printable(name), online, own["heard"][:19] + "Z", *counts, chain]


def _findings(own: Payload) -> Iterator[str]:
    gaps = own["missing"]
    faults = own["chain_faults"]
    unbillable = own["billing_faults"]
    for gap in gaps[-_MOST_SHOWN:]:
        first = gap["first_seq"]
        last = gap["last_seq"]
        numbers = f"seq {first}" if first == last else f"seq {first} to {last}"
        if gap["readings"] <= last - first:
            numbers += f", of which about {gap['readings']:,} was published"
        yield f"{gap['meter']} lacks {numbers} (epoch {gap['epoch']}), before {gap['time_after']}"
    for fault in faults[-_MOST_SHOWN:]:
        yield f"At {fault['time']}, " + _FAULTS[fault["fault"]].format(**fault)
    for fault in unbillable[-_MOST_SHOWN:]:
        words = _BILLING_FAULTS[fault["fault"]]
        yield f"{fault['meter']}: the {fault['period']} from {fault['period_start']} {words}"
    if max(len(gaps), len(faults), len(unbillable)) > _MOST_SHOWN:
        yield "Earlier ones are in the views missing_readings, chain_faults and billing_faults."
    if own["conflicts"]:
        yield f"Messages that contradict an earlier one, and are set aside: {own['conflicts']:,}"
    if gaps and own["backlog"]:
        yield f"It has {own['backlog']:,} readings in its backlog, which may fill these gaps."
    elif gaps:
        yield (
            _resend([g[key] for g in gaps for key in ("time_before", "time_after")]) + " --readings"
        )
    if faults:  # A day's record is sent again by the day's start, which can be 25 hours before.
        times = [fault[key] or fault["time"] for fault in faults for key in ("time_before", "time")]
        yield _resend(times, earlier=timedelta(hours=25))


def _resend(times: list[str], earlier: timedelta = timedelta()) -> str:
    start, end = (datetime.fromisoformat(each) for each in (min(times), max(times)))
    try:
        span = f"--from {time_text(start - earlier)} --to {time_text(end + timedelta(seconds=1))}"
    except OverflowError:
        span = "--from TIME"
    return f"To get them again, run at the station: flowd resend station.toml {span}"


def _printable(text: str) -> str:
    """A message must not be able to command the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
