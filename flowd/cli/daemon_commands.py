"""The commands that run the daemon and work on its ledger. Each imports its work when called."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from flowd.cli.parameters import (
    AsJson,
    Duration,
    From,
    StationFile,
    To,
)

app = typer.Typer()


class Period(StrEnum):
    HOUR = "hour"
    DAY = "day"


@app.command()
def run(
    station: StationFile,
    duration: Duration = None,
    new_epoch: Annotated[
        bool, Option("--new-epoch", help="Use once, after restoring the ledger from a copy.")
    ] = False,
    record: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the raw frames to a new file.")
    ] = None,
) -> None:
    """Run the daemon. SIGHUP reloads the station."""
    from flowd.cli.run import run_daemon

    run_daemon(station, duration, new_epoch, record)


@app.command()
def records(
    station: StationFile,
    period: Annotated[Period, Option(help="Which records.")] = Period.HOUR,
    meter: Annotated[str | None, Option(metavar="NAME", help="Only this meter's.")] = None,
    start: From = None,
    end: To = None,
    as_json: AsJson = False,
) -> None:
    """List the ledger's hourly or daily records."""
    from flowd.cli.audit import Audit

    Audit(station, start, end).show_records(period.value, meter, as_json)


@app.command()
def events(
    station: StationFile, start: From = None, end: To = None, as_json: AsJson = False
) -> None:
    """List the ledger's alarms, gaps and configuration changes."""
    from flowd.cli.audit import Audit

    Audit(station, start, end).show_events(as_json)


@app.command()
def verify(
    station: StationFile, start: From = None, end: To = None, as_json: AsJson = False
) -> None:
    """Check the ledger's hashes, and recompute it from its inputs."""
    from flowd.cli.audit import Audit

    raise typer.Exit(0 if Audit(station, start, end).verify(as_json) else 1)


@app.command()
def export(station: StationFile, start: From = None, end: To = None) -> None:
    """Print the ledger's recorded inputs as a log for replay."""
    from flowd.cli.audit import Audit

    Audit(station, start, end).export()
