"""Copy the ledger, also while the daemon runs.

Example: flowd backup station.toml copy.sqlite
"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flowd.cli.arguments import station_or_last
from flowd.cli.parameters import (
    StationFile,
)
from flowd.errors import InputError
from flowd.ledger import LedgerError, backup


def main(
    path: StationFile,
    file: Annotated[Path, Argument(metavar="FILE", help="A new file.")],
    force: Annotated[bool, Option("--force", help="Go on despite broken chains.")] = False,
) -> None:
    try:
        made = backup.back_up(station_or_last(path).data_dir, file, force=force)
    except LedgerError as error:
        raise InputError(str(error)) from None
    for problem in made.broken_links:
        print(f"warning: {problem}", file=sys.stderr)
    extent = f", up to cycle {made.last_cycle}" if made.last_cycle else ""
    print(f"Wrote {file}: {file.stat().st_size / 1e6:,.1f} MB{extent}.")
