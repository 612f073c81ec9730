"""The commands. Results go to standard output, and logs to standard error."""

import sys

from flowd.cli.commands import app
from flowd.cli.terminal import guard_standard_streams
from flowd.errors import InputError


def main() -> None:
    guard_standard_streams()
    try:
        app(prog_name="flowd")
    except InputError as error:
        for problem in error.problems:
            print(f"error: {problem}", file=sys.stderr)
        sys.exit(2)
