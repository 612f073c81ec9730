"""State the gas of a month or a day, with its corrections.

Example: flowd statement station.toml --month 2026-01
"""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from flowd.accounting import contract_days
from flowd.accounting.statements import Statement, pages, statement, tables, wording
from flowd.cli import display
from flowd.cli.arguments import station_or_last
from flowd.cli.parameters import (
    AsJson,
    Day,
    Month,
    OnlyMeter,
    ReportFile,
    StationFile,
)
from flowd.daemon import wall_time
from flowd.errors import InputError
from flowd.inputs import check_creatable
from flowd.ledger import reading_ledger
from flowd.model import to_json
from flowd.reports import check_destination


class StatementFormat(StrEnum):
    TEXT = "text"
    CSV = "csv"
    XLSX = "xlsx"


def main(
    path: StationFile,
    month: Month = None,
    day: Day = None,
    meter: OnlyMeter = None,
    output_format: Annotated[
        StatementFormat, Option("--format", help="How to write it.")
    ] = StatementFormat.TEXT,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="A new .csv or .xlsx file to write.")
    ] = None,
    report: ReportFile = None,
    as_json: AsJson = False,
) -> None:
    form = "json" if as_json else output_format.value
    station = station_or_last(path)
    if output and form == "text":
        form = output.suffix.lower().removeprefix(".")
        if form not in ("csv", "xlsx", "json"):
            raise InputError(f"{output}: name a .csv, .xlsx or .json file, or give --format")
    if form == "xlsx" and not output and sys.stdout.isatty():
        raise InputError("a workbook cannot be shown here; add --output FILE.xlsx")
    if output:
        check_creatable(output)
    if report:
        check_destination(report)
    with reading_ledger(station) as reader:
        made = statement(reader, contract_days(reader, month, day), meter, wall_time())
    if report:
        pages.page(made).write(report)
    if form == "text":
        _print(made)
        return
    content = {
        "json": lambda each: to_json(tables.as_payload(each)).encode() + b"\n",
        "csv": tables.as_csv,
        "xlsx": tables.as_workbook,
    }[form](made)
    if output is None:
        sys.stdout.buffer.write(content)
        return
    try:
        output.write_bytes(content)
    except OSError as error:
        output.unlink(missing_ok=True)
        raise InputError(f"{output}: cannot be written ({error.strerror}); name another") from None


def _print(made: Statement) -> None:
    console = display.console()
    for name, meter in made.meters.items():
        about = (f"  {label}: {text}" for label, text in wording.heading(made, meter))
        console.print(name, *about, "", sep="\n")
        display.show(*pages.sheets(made, meter))
        console.print(*wording.warnings(made, meter), *pages.footnotes(meter), "", sep="\n")
