"""`flowd backup` and `flowd restore`."""

import getpass
from contextlib import suppress
from pathlib import Path

from flowd.cli.audit import station_or_last
from flowd.inputs.errors import InputError
from flowd.ledger import backup
from flowd.ledger.database import InUseError, LedgerError


def back_up(path: Path, file: Path) -> None:
    try:
        head = backup.back_up(station_or_last(path).data_dir, file)
    except LedgerError as error:
        raise InputError(str(error)) from None
    print(f"Wrote {file}: {file.stat().st_size / 1e6:,.1f} MB, up to cycle {head.cycle}.")


def restore(path: Path, file: Path, by: str | None, reason: str) -> None:
    station, fields = (
        station_or_last(path),
        {"by": by or _user(), "reason": reason, "file": file.name},
    )
    try:
        head, former = backup.restore(station.data_dir, station.name, file, fields)
    except InUseError:
        raise InputError(f"{station.data_dir} is in use; stop flowd, and restore again") from None
    except LedgerError as error:
        raise InputError(str(error)) from None
    print(f"Restored {file}, up to cycle {head.cycle}. Start flowd: it begins a new epoch.")
    if former:
        print(f"The ledger that was there is now in {former}.")


def _user() -> str:
    with suppress(KeyError, OSError):  # A container's user may have no name.
        return getpass.getuser()
    return ""
