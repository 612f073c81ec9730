"""Say that someone has seen alarms.

Example: flowd acknowledge station.toml stale:PT-101
"""

from typing import Annotated

from typer import Argument

from flowd.cli.arguments import who_and_why
from flowd.cli.parameters import (
    By,
    Reason,
    StationFile,
)
from flowd.cli.running_daemon import RunningDaemon


def main(
    path: StationFile,
    alarms: Annotated[
        list[str] | None,
        Argument(
            metavar="[ALARM]...", help="Such as stale:PT-101, or either half. By default all."
        ),
    ] = None,
    by: By = None,
    reason: Reason = None,
) -> None:
    RunningDaemon(path).act("acknowledge", alarms or [], who_and_why(by, reason, needed=False))
