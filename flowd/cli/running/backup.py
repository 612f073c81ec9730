"""Copy the ledger, also while the daemon runs.

Example: flowd backup station.toml copy.sqlite
"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from flowd.cli.arguments import station_or_last
from flowd.cli.parameters import (
    StationFile,
)
from flowd.errors import InputError
from flowd.ledger import LedgerError, backup


def main(
    path: StationFile, file: Annotated[Path, Argument(metavar="FILE", help="A new file.")]
) -> None:
    try:
        head = backup.back_up(station_or_last(path).data_dir, file)
    except LedgerError as error:
        raise InputError(str(error)) from None
    print(f"Wrote {file}: {file.stat().st_size / 1e6:,.1f} MB, up to cycle {head.cycle}.")
