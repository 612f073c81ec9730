"""Set a meter's running total. Records do not change.

Example: flowd preset station.toml FE-101 --set mass="0 kg" --by "shift B" --reason "order 17"
"""

from typing import Annotated

from typer import Option

from flowd.cli.arguments import who_and_why
from flowd.cli.parameters import (
    By,
    MeterName,
    Reason,
    StationFile,
)
from flowd.cli.running_daemon import RunningDaemon


def main(
    path: StationFile,
    meter: MeterName,
    assignments: Annotated[
        list[str],
        Option("--set", metavar="TOTAL=AMOUNT", help='Such as standard_volume="1000000 m3".'),
    ],
    by: By = None,
    reason: Reason = None,
) -> None:
    RunningDaemon(path).act("preset", [meter], who_and_why(by, reason), assignments=assignments)
