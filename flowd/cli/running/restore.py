"""Put a copy of the ledger back, with the daemon stopped.

Example: flowd restore station.toml copy.sqlite --by "shift B" --reason "order 17"
"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flowd.cli.arguments import station_or_last, who_and_why
from flowd.cli.parameters import (
    By,
    Reason,
    StationFile,
)
from flowd.errors import InputError
from flowd.ledger import InUseError, LedgerError, backup


def main(
    path: StationFile,
    file: Annotated[Path, Argument(metavar="FILE", help="A copy of the ledger.")],
    by: By = None,
    reason: Reason = None,
    force: Annotated[bool, Option("--force", help="Go on despite broken chains.")] = False,
) -> None:
    station = station_or_last(path)
    fields = who_and_why(by, reason, needed=False) | {"file": file.name}
    try:
        taken, former = backup.restore(station.data_dir, station.name, file, fields, force=force)
    except InUseError:
        raise InputError(f"{station.data_dir} is in use; stop flowd, and restore again") from None
    except LedgerError as error:
        raise InputError(str(error)) from None
    for problem in taken.broken_links:
        print(f"warning: {problem}", file=sys.stderr)
    print(f"Restored {file}, up to cycle {taken.last_cycle}. Start flowd: it begins a new epoch.")
    if former:
        print(f"The ledger that was there is now in {former}.")
