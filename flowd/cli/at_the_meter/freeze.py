"""Hold signals at their last good values, as while a transmitter is worked on.

Example: flowd freeze station.toml PDT-101 --for 2h --by "shift B" --reason "order 17"
"""

from collections.abc import Mapping, Sequence
from typing import Annotated

from typer import Option

from flowd.cli.arguments import seconds, who_and_why
from flowd.cli.parameters import (
    By,
    FreezeDuration,
    Reason,
    StationFile,
    Tags,
)
from flowd.cli.running_daemon import RunningDaemon
from flowd.errors import InputError
from flowd.operator_client import LONGEST_FREEZE


def main(
    path: StationFile,
    tags: Tags,
    duration: FreezeDuration = "2h",
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="TAG=VALUE", help="Hold it at this instead.")
    ] = None,
    by: By = None,
    reason: Reason = None,
) -> None:
    freeze(RunningDaemon(path), tags, duration, who_and_why(by, reason), assignments or [])


def freeze(
    daemon: RunningDaemon,
    tags: list[str],
    duration: str,
    who: Mapping[str, str],
    assignments: Sequence[str] = (),
) -> None:
    length = seconds(duration, "--for") or 0.0
    if length > LONGEST_FREEZE:
        raise InputError(
            f"--for: a freeze lasts {LONGEST_FREEZE / 86400:g} days at most; for longer, give "
            "the signal a fallback"
        )
    daemon.act("freeze", tags, who, seconds=float(length), assignments=list(assignments))
