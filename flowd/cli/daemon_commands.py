"""The commands that run the daemon and work on its ledger. Each imports its work when called."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from flowd.cli.parameters import (
    AsJson,
    By,
    Duration,
    From,
    Reason,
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
        bool, Option("--new-epoch", help="Use once, after copying back a data directory.")
    ] = False,
    fall_back: Annotated[
        bool, Option("--fall-back", help="If the station file is faulty, use the last good one.")
    ] = False,
    record: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the raw frames to a new file.")
    ] = None,
) -> None:
    """Run the daemon. SIGHUP reloads the station."""
    from flowd.cli.run import run_daemon

    run_daemon(station, duration, record, new_epoch=new_epoch, fall_back=fall_back)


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
    station: Annotated[
        Path, Argument(metavar="STATION", help="The station file, or an audit package.")
    ],
    start: From = None,
    end: To = None,
    as_json: AsJson = False,
) -> None:
    """Check a ledger's or a package's hashes, and recompute it from its inputs."""
    from flowd.cli.audit import Audit
    from flowd.cli.package import is_package, verify_package

    if is_package(station):
        raise typer.Exit(0 if verify_package(station, start or end, as_json) else 1)
    raise typer.Exit(0 if Audit(station, start, end).verify(as_json) else 1)


@app.command()
def export(station: StationFile, start: From = None, end: To = None) -> None:
    """Print the ledger's recorded inputs as a log for replay."""
    from flowd.cli.audit import Audit

    Audit(station, start, end).export()


@app.command()
def resend(
    station: StationFile,
    start: Annotated[
        str, Option("--from", metavar="TIME", help="Such as 2026-01-15T06:00, in local time.")
    ],
    end: To = None,
    readings: Annotated[bool, Option("--readings", help="Also every reading.")] = False,
) -> None:
    """Publish stored records and events again, also while the daemon runs."""
    from flowd.cli.resend import Resend

    Resend(station, start, end).run(with_readings=readings)


@app.command()
def backup(
    station: StationFile, file: Annotated[Path, Argument(metavar="FILE", help="A new file.")]
) -> None:
    """Copy the ledger, also while the daemon runs."""
    from flowd.cli.backup import back_up

    back_up(station, file)


@app.command()
def restore(
    station: StationFile,
    file: Annotated[Path, Argument(metavar="FILE", help="A copy of the ledger.")],
    by: By = None,
    reason: Reason = None,
) -> None:
    """Put a copy of the ledger back, with the daemon stopped."""
    from flowd.cli import backup

    backup.restore(station, file, by, reason)
