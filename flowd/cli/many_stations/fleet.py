"""Show which stations need attention and what is missing, or bill a month.

Example: flowd fleet --database fleet.sqlite
"""

from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import typer

from flowd.accounting.statements import pages, wording
from flowd.cli import display
from flowd.cli.output import Format, OutputFile, OutputFormat, form_of, write
from flowd.cli.parameters import AsJson, Database, Month
from flowd.daemon import wall_time
from flowd.errors import InputError
from flowd.fleet import (
    StationBill,
    each_as,
    fleet_report,
    gap_in_words,
    month_bills,
    open_database,
    resend_advice,
)
from flowd.fleet.billing import tables
from flowd.model import Payload, to_json

_MOST_SHOWN = 10
_HEADERS = (
    "Station",
    "Online",
    "Last heard",
    ">Readings",
    ">Missing",
    ">Records",
    "Chain",
    "Signatures",
)
_OF_A_BILL = "Station", "Meter", ">Total", ">Adjustments", "Unit", "Quality", "Closed"
_RESEND = "To get them again, run at the station: "


def main(
    url: Database,
    month: Month = None,
    output_format: OutputFormat = Format.TEXT,
    output: OutputFile = None,
    as_json: AsJson = False,
) -> None:
    """Exits 1 if a fault could make a bill wrong."""
    if month is None and (output or output_format != Format.TEXT):
        raise InputError("--format and --output are for a bill; add --month, such as 2026-01")
    form = form_of(output_format, output, as_json=as_json)
    with open_database(url, writable=False) as database:
        if month is None:
            _show(report := fleet_report(database), as_json=as_json)
            has_faults = any(own["faults"] for own in report["stations"].values())
        else:
            bills = month_bills(database, month, wall_time())
            _write_bills(month, bills, form, output)
            has_faults = any(own.faults for own in bills.values())
    if has_faults:
        raise typer.Exit(1)


def _write_bills(month: str, bills: dict[str, StationBill], form: str, output: Path | None) -> None:
    if form == "json":
        write(to_json(tables.as_payload(month, bills)).encode() + b"\n", output)
    elif form != "text":
        write((tables.as_csv if form == "csv" else tables.as_workbook)(bills), output)
    elif not bills:
        print(f"No station has a finished hour in {month}.")
    else:
        shown = each_as(bills, _in_words)
        if rows := [row for own, *_ in shown for row in own]:
            display.console().print(display.table(_OF_A_BILL, rows))
        for _, heading, lines in shown:
            _print_under(heading, lines)


def _in_words(name: str, bill: StationBill) -> tuple[list[list[str]], str, list[str]]:
    """Its rows, and what is said below the table."""
    if (made := bill.statement) is None:
        return [], f"{name} cannot be billed", list(bill.faults)
    closed = "yes" if made.closing else "no"
    rows = [
        [_printable(str(each)) for each in (name, *row, closed)] for row in pages.totals(made).rows
    ]
    said = [
        f"{t}: {note}" for t, own in made.meters.items() for note in wording.warnings(made, own)
    ]
    return rows, name, said


def _show(report: Payload, *, as_json: bool) -> None:
    if as_json:
        print(to_json(report))
        return
    if stations := report["stations"]:
        rows = (_row(name, own) for name, own in stations.items())
        display.console().print(display.table(_HEADERS, rows))
    else:
        print("No station has been heard from yet.")
    for name, own in stations.items():
        _print_under(name, [*own["attention"], *_what_is_missing(own)])
    if count := report["set_aside"]:
        print(f"\nMessages in the table set_aside: {count:,}. The latest:")
        for each in report["latest_set_aside"][:_MOST_SHOWN]:
            print(" ", _printable("{received} {topic}: {cause}: {reason}".format(**each)))


def _print_under(heading: str, lines: list[str]) -> None:
    if lines:
        print(f"\n{_printable(heading)}", *map(_printable, lines), sep="\n  ")


def _row(name: str, own: Payload) -> list[str]:
    counts = (f"{own[key]:,}" for key in ("readings", "missing_readings", "records"))
    online = "yes" if own["online"] else "no"
    chain = "ok" if own["chain_ok"] else "broken"
    return [
        _printable(name),
        online,
        own["heard"][:19] + "Z",
        *counts,
        chain,
        own["signatures"] or "",
    ]


def _what_is_missing(own: Payload) -> Iterator[str]:
    gaps, faults = own["missing"], own["chain_faults"]
    yield from map(gap_in_words, gaps[-_MOST_SHOWN:-1])  # The latest needs attention.
    if len(gaps) > _MOST_SHOWN:
        yield "Earlier gaps are in the view missing_readings."
    if gaps and own["backlog"]:
        yield f"It has {own['backlog']:,} readings in its backlog, which may fill these gaps."
    elif gaps:
        times = [gap[key] for gap in gaps for key in ("time_before", "time_after")]
        yield f"{_RESEND}{resend_advice(times)} --readings"
    if faults:  # A day's record is sent again by the day's start, which can be 25 hours before.
        times = [fault[key] or fault["time"] for fault in faults for key in ("time_before", "time")]
        yield _RESEND + resend_advice(times, earlier=timedelta(hours=25))


def _printable(text: str) -> str:
    """A message must not be able to command the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
