"""The commands that correct and report past gas. Each imports its work when called."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from flowd.cli.parameters import AsJson, By, Day, Month, OnlyMeter, Reason, Report, StationFile

app = typer.Typer()


class StatementFormat(StrEnum):
    TEXT = "text"
    CSV = "csv"
    XLSX = "xlsx"


@app.command()
def correct(
    station: StationFile,
    start: Annotated[
        str, Option("--from", metavar="TIME", help="Such as 2026-01-15T06:00, in local time.")
    ],
    end: Annotated[str, Option("--to", metavar="TIME", help="Up to, but not including.")],
    corrected: Annotated[
        Path | None, Argument(metavar="CORRECTED.toml", help="The station as it truly was.")
    ] = None,
    meter: OnlyMeter = None,
    estimate: Annotated[
        str | None, Option(metavar="AMOUNT", help='Instead, fill gaps with "900 m3" or "50 m3/h".')
    ] = None,
    apply: Annotated[bool, Option("--apply", help="Without this it only shows.")] = False,
    as_json: AsJson = False,
    by: By = None,
    reason: Reason = None,
) -> None:
    """Recompute past hours under a corrected station file."""
    from flowd.cli.arguments import who_and_why
    from flowd.cli.correct import run_correction

    who = who_and_why(by, reason) if apply else None
    run_correction(station, corrected, estimate, (start, end), meter, who, as_json)


@app.command()
def statement(
    station: StationFile,
    month: Month = None,
    day: Day = None,
    meter: OnlyMeter = None,
    form: Annotated[
        StatementFormat, Option("--format", help="How to write it.")
    ] = StatementFormat.TEXT,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="A new .csv or .xlsx file to write.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """State the gas of a month or a day, with its corrections."""
    from flowd.cli.statement import show_statement

    show_statement(station, month, day, meter, "json" if as_json else form.value, output, report)


@app.command()
def audit(
    station: StationFile,
    output: Annotated[Path, Option(metavar="FILE.zip", help="A new file.")],
    month: Month = None,
    day: Day = None,
    by: By = None,
    reason: Reason = None,
) -> None:
    """Pack all that an auditor needs of a month or a day. `flowd verify` checks the package."""
    from flowd.cli.arguments import who_and_why
    from flowd.cli.package import make_package

    make_package(station, month, day, output, who_and_why(by, reason, needed=False))
