"""Have the daemon read the station again, and print the changes or the mistakes.

Example: flowd reload station.toml
"""

import sys

from flowd.cli.arguments import who_and_why
from flowd.cli.display import change_lines
from flowd.cli.parameters import (
    By,
    Reason,
    StationFile,
)
from flowd.cli.running_daemon import RunningDaemon


def main(path: StationFile, by: By = None, reason: Reason = None) -> None:
    daemon = RunningDaemon(path)
    who = who_and_why(by, reason, needed=False)
    outcome = daemon.ask("reload", path=str(path.resolve()), **who)
    for warning in outcome["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    lines = change_lines(outcome["changes"]) or ["  No setting has changed."]
    print(f"Reloaded, as configuration {outcome['config']}.", *lines, sep="\n")
