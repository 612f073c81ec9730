"""End a freeze, so that the meters go by these signals again.

Example: flowd release station.toml PDT-101
"""

from flowd.cli.arguments import who_and_why
from flowd.cli.parameters import (
    By,
    Reason,
    StationFile,
    Tags,
)
from flowd.cli.running_daemon import RunningDaemon


def main(path: StationFile, tags: Tags, by: By = None, reason: Reason = None) -> None:
    RunningDaemon(path).act("release", tags, who_and_why(by, reason, needed=False))
