"""The commands that act on the running daemon. Each imports its work when called."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from flowd.cli.parameters import AsJson, By, MeterName, Reason, Report, StationFile

app = typer.Typer()
_Tags = Annotated[list[str], Argument(metavar="TAG...", help="The signals.")]
_For = Annotated[
    str, Option("--for", metavar="TIME", help="The freeze ends by itself after this long.")
]


@app.command()
def status(station: StationFile, as_json: AsJson = False) -> None:
    """Show the daemon's health, flows, gas and alarms. Exits 1 if it is down or unwell."""
    from flowd.cli.status import show_status

    raise typer.Exit(0 if show_status(station, as_json) else 1)


@app.command()
def reload(station: StationFile, by: By = None, reason: Reason = None) -> None:
    """Have the daemon read the station again, and print the changes or the mistakes."""
    from flowd.cli.operating import RunningDaemon

    RunningDaemon(station).reload(by, reason)


@app.command()
def freeze(
    station: StationFile,
    tags: _Tags,
    duration: _For = "2h",
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="TAG=VALUE", help="Hold it at this instead.")
    ] = None,
    by: By = None,
    reason: Reason = None,
) -> None:
    """Hold signals at their last good values, as while a transmitter is worked on."""
    from flowd.cli.arguments import who_and_why
    from flowd.cli.operating import RunningDaemon

    RunningDaemon(station).freeze(tags, duration, who_and_why(by, reason), assignments or [])


@app.command()
def release(station: StationFile, tags: _Tags, by: By = None, reason: Reason = None) -> None:
    """End a freeze, so that the meters go by these signals again."""
    from flowd.cli.arguments import who_and_why
    from flowd.cli.operating import RunningDaemon

    RunningDaemon(station).act("release", tags, who_and_why(by, reason, needed=False))


@app.command("test-transmitter")
def transmitter_test(
    station: StationFile,
    tag: Annotated[str, Argument(metavar="TAG", help="The transmitter's signal.")],
    points: Annotated[
        Path | None, Option(metavar="TABLE", help="Columns applied, as_found and as_left.")
    ] = None,
    tolerance: Annotated[
        str | None, Option(metavar="AMOUNT", help="By default the signal's uncertainty.")
    ] = None,
    reference: Annotated[
        str, Option(metavar="TEXT", help="The test equipment, and its certificate.")
    ] = "",
    witness: Annotated[str, Option(metavar="NAME", help="For the report.")] = "",
    duration: _For = "2h",
    report: Report = None,
    as_json: AsJson = False,
    by: By = None,
    reason: Reason = None,
) -> None:
    """Freeze a transmitter, take as-found and as-left points, and judge them."""
    from flowd.cli.arguments import who_and_why
    from flowd.cli.transmitter_test import TransmitterTest

    test = TransmitterTest(station, tag, tolerance, who_and_why(by, reason))
    remarks = {"reference": reference, "witness": witness}
    raise typer.Exit(0 if test.run(points, duration, remarks, report, as_json) else 1)


@app.command()
def preset(
    station: StationFile,
    meter: MeterName,
    assignments: Annotated[
        list[str],
        Option("--set", metavar="TOTAL=AMOUNT", help='Such as standard_volume="1000000 m3".'),
    ],
    by: By = None,
    reason: Reason = None,
) -> None:
    """Set a meter's running total. Records do not change."""
    from flowd.cli.arguments import who_and_why
    from flowd.cli.operating import RunningDaemon

    RunningDaemon(station).act("preset", [meter], who_and_why(by, reason), assignments=assignments)


@app.command()
def acknowledge(
    station: StationFile,
    alarms: Annotated[
        list[str] | None,
        Argument(
            metavar="[ALARM]...", help="Such as stale:PT-101, or either half. By default all."
        ),
    ] = None,
    by: By = None,
    reason: Reason = None,
) -> None:
    """Say that someone has seen alarms."""
    from flowd.cli.arguments import who_and_why
    from flowd.cli.operating import RunningDaemon

    RunningDaemon(station).act("acknowledge", alarms or [], who_and_why(by, reason, needed=False))
