"""`flowd backup` and `flowd restore`."""

from pathlib import Path

from flowd.cli.arguments import station_or_last, who_and_why
from flowd.errors import InputError
from flowd.ledger import InUseError, LedgerError, backup


def back_up(path: Path, file: Path) -> None:
    try:
        head = backup.back_up(station_or_last(path).data_dir, file)
    except LedgerError as error:
        raise InputError(str(error)) from None
    print(f"Wrote {file}: {file.stat().st_size / 1e6:,.1f} MB, up to cycle {head.cycle}.")


def restore(path: Path, file: Path, by: str | None, reason: str | None) -> None:
    station, fields = (
        station_or_last(path),
        who_and_why(by, reason, needed=False) | {"file": file.name},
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
