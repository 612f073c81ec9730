"""Copies of a ledger: making one while the daemon runs, and putting one back."""

import os
import shutil
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from itertools import count
from pathlib import Path

from flowd.errors import InputError
from flowd.inputs import check_creatable
from flowd.ledger.format import database
from flowd.ledger.format.database import DamagedError, LedgerError
from flowd.ledger.format.mark import MARK_NAME, HighWaterMark, read_mark, write_mark
from flowd.ledger.format.rows import Head
from flowd.ledger.read.reader import open_file
from flowd.ledger.write.drafts import draft_of, give_to_the_folders_owner, put_in_place, with_logs

_LEFT_FREE = 20_000_000  # Bytes, for the ledger to go on in if the copy is on its disk.
_SYNC_EVERY = 10_000  # Steps of SQLite's machine, which is a few MB.


def back_up(folder: Path, target: Path) -> Head:
    """Copy the ledger as it is at one instant. Raises InputError or LedgerError."""
    path = folder / database.FILE_NAME
    if not path.exists():
        raise LedgerError(f"{folder} has no ledger; `flowd run` begins one there")
    check_creatable(target)
    _check_room(target.parent, path.stat().st_size)
    with draft_of(target) as draft:
        with (
            database.explained(path),
            closing(database.connect(path, writable=False)) as connection,
            draft.open("rb") as written,
        ):
            # Else the disk gets it all at the end, and the daemon's next commit waits behind that.
            connection.set_progress_handler(lambda: os.fdatasync(written.fileno()), _SYNC_EVERY)
            connection.execute(f"PRAGMA page_size = {database.PAGE_SIZE}")
            connection.execute("VACUUM INTO ?", [str(draft)])
        head = _head_of_sound_copy(draft)
        put_in_place(draft, target)
    return head


def restore(
    folder: Path, station: str, copy: Path, event_fields: Mapping[str, str]
) -> tuple[Head, Path | None]:
    """Returns the copy's head, and the folder that the former ledger was moved to."""
    path = folder / database.FILE_NAME
    if not copy.is_file():
        raise InputError(f"{copy}: cannot be read; name a file that `flowd backup` wrote")
    if path.exists() and copy.samefile(path):
        raise InputError(f"{copy}: is the ledger itself; name a copy of it")
    with database.explained(path):
        lock = database.lock(folder)
        try:
            _check_room(folder, copy.stat().st_size)
            with draft_of(path) as draft:
                _copy_with_its_log(copy, draft)
                try:
                    head = _head_of_sound_copy(draft)
                except DamagedError:
                    raise InputError(
                        f"{copy}: is damaged, or is no ledger; name another copy"
                    ) from None
                if head.station != station:
                    raise InputError(
                        f'{copy}: is of the station "{head.station}"; name a copy of "{station}"'
                    )
                # The mark goes first, so that a restore which is cut off is still noticed.
                mark = read_mark(folder) or HighWaterMark(head.identity, complete=False)
                write_mark(
                    folder, replace(mark, restored={"cause": "restore", **event_fields}), sync=True
                )
                give_to_the_folders_owner(draft, folder / MARK_NAME)
                former = _set_aside(path)
                put_in_place(draft, path)
        finally:
            os.close(lock)
    return head, former


def _check_room(folder: Path, size: int) -> None:
    if (free := shutil.disk_usage(folder).free) < size + _LEFT_FREE:
        raise InputError(
            f"{folder}: has {free / 1e6:.0f} MB free, and the copy needs "
            f"{(size + _LEFT_FREE) / 1e6:.0f} MB; make room, or use another disk"
        )


def _copy_with_its_log(copy: Path, draft: Path) -> None:
    """A copy of a whole data directory has its last cycles in the write-ahead log."""
    shutil.copyfile(copy, draft)
    if (log := Path(f"{copy}-wal")).is_file():
        shutil.copyfile(log, f"{draft}-wal")
        with (
            database.explained(copy),
            closing(database.connect(draft, writable=True)) as connection,
        ):
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def _head_of_sound_copy(path: Path) -> Head:
    with open_file(path) as reader:
        if reader is None or reader.structural_faults():
            raise DamagedError(path, "it is empty, or SQLite finds a fault in it")
        head = reader.head()
        for _ in reader.cycles(head.cycle):  # The next start needs the last segment.
            pass
        return head


def _set_aside(path: Path) -> Path | None:
    """With its write-ahead log, which SQLite would otherwise apply to the copy."""
    if not (files := [file for file in with_logs(path) if file.exists()]):
        return None
    former = next(each for n in count(1) if not (each := path.with_name(f"replaced-{n}")).exists())
    former.mkdir(0o750)
    for file in files:
        file.rename(former / file.name)
    return former
