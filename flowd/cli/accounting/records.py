"""List the ledger's hourly or daily records.

Example: flowd records station.toml --period day
"""

from enum import StrEnum
from itertools import groupby
from typing import Annotated

from rich.text import Text
from typer import Option

from flowd.accounting import window_of
from flowd.cli import display
from flowd.cli.accounting.journal import local, read_entries
from flowd.cli.arguments import station_or_last
from flowd.cli.parameters import (
    AsJson,
    From,
    StationFile,
    To,
)
from flowd.engine import Payload, directions, to_json
from flowd.errors import InputError, suggest

_SYMBOLS = {"pressure": "p", "temperature": "T", "differential_pressure": "Δp"}


class Period(StrEnum):
    HOUR = "hour"
    DAY = "day"


def main(
    path: StationFile,
    period: Annotated[Period, Option(help="Which records.")] = Period.HOUR,
    meter: Annotated[str | None, Option(metavar="NAME", help="Only this meter's.")] = None,
    start: From = None,
    end: To = None,
    as_json: AsJson = False,
) -> None:
    station = station_or_last(path)
    window = window_of(start, end, station.settings)
    records = read_entries(station, period.value, window)
    if meter is not None:
        known = dict.fromkeys([*station.meters, *(each["meter"] for each in records)])
        if meter not in known:
            raise InputError(f'--meter: there is no "{meter}"; {suggest(meter, known)}')
        records = [record for record in records if record["meter"] == meter]
    if as_json:
        print(to_json({"records": records}))
        return
    if not records:
        print(f"No {period} has been completed in this time.")
    records.sort(key=lambda record: (record["meter"], record["start"]))
    for (name, _), own in groupby(records, lambda r: (r["meter"], list(r["quantities"]))):
        _print_records(name, list(own), station.settings.timezone)


def _print_records(meter: str, records: list[Payload], zone: str) -> None:
    amounts = (
        ">" + "\n".join([*name.rsplit("_", 1), amount["unit"]])
        for name, amount in records[0]["quantities"].items()
    )
    table = display.table(
        [meter, *amounts, ">Flow time\nGap", ">Mean"], (_cells(each, zone) for each in records)
    )
    table.padding = (0, 0)
    table.leading = 1
    display.console().print(table, "")


def _cells(record: Payload, zone: str) -> list[str | Text]:
    """A row that is several lines high, so that a record fits a terminal's width."""
    start = Text(local(record["start"], zone, "minutes").replace(" ", "\n") + "\n")
    start.append(record["quality"], display.QUALITY_STYLES[record["quality"]])
    start.append("\nALTERED" if record.get("altered") else "", "red")
    start.append("".join(f"\n {flag}" for flag in record["flags"]))
    if "en" in record:
        start.append("\nE_n " + ("not judged" if record["en"] is None else f"{record['en']:.2f}"))
    means = (
        f"{_SYMBOLS.get(name, name)} {mean['value']:.2f} {mean['unit']}"
        for name, mean in record["means"].items()
        if mean["value"] is not None
    )
    return [
        start,
        *(_amount(record, name) for name in record["quantities"]),
        f"{record['flow_time']:.0f} s\n{record['gap_time']:.0f} s",
        "\n".join(means),
    ]


def _amount(record: Payload, name: str) -> str:
    lines = []
    for way in directions(record):
        measured = record[f"{way}quantities"][name]
        fault = record[f"{way}fault_quantities"][name]["value"]
        value, expanded, _ = display.with_uncertainty(measured["value"], measured["U"])
        lines += ["reverse"] if way else []
        lines += [value, f"± {expanded}", *(["fault", f"{fault:,.6g}"] if fault else [])]
        if corrected := record.get("corrected"):
            now = corrected[f"{way}quantities"][name]
            lines += ["corrected", display.with_uncertainty(now["value"], now["U"])[0]]
    return "\n".join(lines)
