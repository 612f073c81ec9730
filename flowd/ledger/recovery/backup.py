"""Copies of a ledger: making one while the daemon runs, and putting one back."""

import os
import shutil
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from flowd.errors import FieldName, InputError
from flowd.inputs import check_creatable
from flowd.ledger.audit.chains import broken_links
from flowd.ledger.format import database, foreign
from flowd.ledger.format.database import DamagedError, LedgerError
from flowd.ledger.format.mark import MARK_NAME, HighWaterMark, read_mark, write_mark
from flowd.ledger.format.rows import Head
from flowd.ledger.format.segments import BrokenChainError
from flowd.ledger.read.reader import Reader, open_file
from flowd.ledger.write.drafts import draft_of, give_to_the_folders_owner, put_in_place, with_logs

_LEFT_FREE = 20_000_000  # Bytes, for the ledger to go on in if the copy is on its disk.
_SYNC_EVERY = 10_000  # Steps of SQLite's machine, which is a few MB.
_FAILED_WRITES = [
    f"SQLITE_{name}" for name in ("FULL", "IOERR_WRITE", "IOERR_FSYNC", "CANTOPEN", "INTERRUPT")
]


class Copy(NamedTuple):
    last_cycle: int
    broken_links: list[str]
    """What is wrong with its chains, if it was forced."""


def back_up(folder: Path, target: Path, *, force: bool = False) -> Copy:
    """Copy the ledger as it is at one instant. Raises InputError or LedgerError."""
    path = folder / database.FILE_NAME
    if not path.exists():
        raise LedgerError(f"{folder} has no ledger; `flowd run` begins one there")
    check_creatable(target)
    _check_room(target.parent, path.stat().st_size)
    with (
        database.explained(path),
        closing(database.connect(path, writable=False)) as connection,
        _writing(target),
        draft_of(target) as draft,
    ):
        with draft.open("rb") as written:
            # Else the disk gets it all at the end, and the daemon's next commit waits behind that.
            connection.set_progress_handler(lambda: os.fdatasync(written.fileno()), _SYNC_EVERY)
            connection.execute(f"PRAGMA page_size = {database.PAGE_SIZE}")
            connection.execute("VACUUM INTO ?", [str(draft)])
        try:
            with _opened(draft) as reader:
                made = Copy(reader.head().cycle, broken_links(reader))
        except DamagedError as error:
            made = Copy(0, [str(error.cause)])
        _refuse_broken(path, made, force, "`flowd verify` tells more. To copy it anyway")
        put_in_place(draft, target)
    return made


def restore(
    folder: Path, station: str, copy: Path, event_fields: Mapping[str, str], *, force: bool = False
) -> tuple[Copy, Path | None]:
    """Also returns the folder that the former ledger was moved to."""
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
                head, broken = _checked_copy(copy, draft, station)
                taken = Copy(head.cycle, broken)
                _refuse_broken(copy, taken, force, "name another copy. To restore it anyway")
                # The mark goes first, so that a restore which is cut off is still noticed.
                mark = read_mark(folder) or HighWaterMark(head.identity, complete=False)
                fields = {"cause": "restore", **event_fields}
                fields |= {"broken": broken[0][:200]} if broken else {}
                write_mark(folder, replace(mark, restored=fields), sync=True)
                give_to_the_folders_owner(draft, folder / MARK_NAME)
                former = _set_aside(path)
                put_in_place(draft, path)
        finally:
            os.close(lock)
    return taken, former


def _refuse_broken(path: Path, copy: Copy, force: bool, advice: str) -> None:
    if copy.broken_links and not force:
        raise InputError(
            *(f"{path}: {each}" for each in copy.broken_links),
            (f"{path}: is altered or damaged; {advice}, add ", FieldName("force")),
        )


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    """The ledger is only read, so a write that fails is one to the target."""
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        if isinstance(error, sqlite3.Error) and error.sqlite_errorname not in _FAILED_WRITES:
            raise
        raise InputError(
            f"{target}: cannot be written ({error}); make room on its disk, or use another"
        ) from None


def _check_room(folder: Path, size: int) -> None:
    if (free := shutil.disk_usage(folder).free) < size + _LEFT_FREE:
        raise InputError(
            f"{folder}: has {free / 1e6:.0f} MB free, and the copy needs "
            f"{(size + _LEFT_FREE) / 1e6:.0f} MB; make room, or use another disk"
        )


def _checked_copy(copy: Path, draft: Path, station: str) -> tuple[Head, list[str]]:
    """Fills the draft, and returns its head and its broken links."""
    log = Path(f"{copy}-wal")  # A copy of a whole data directory has its last cycles there.
    try:
        if not log.is_file():  # So that a large file is refused before it is copied.
            with database.explained(copy), closing(database.connect_as_it_is(copy)) as connection:
                foreign.check_tables(connection)
        shutil.copyfile(copy, draft)
        if log.is_file():
            shutil.copyfile(log, f"{draft}-wal")
        with database.explained(copy), closing(database.connect(draft, writable=True)) as own:
            foreign.check_tables(own)
            own.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with _opened(draft) as reader:
            if (head := reader.head()).station != station:
                raise InputError(
                    f'{copy}: is of the station "{head.station:.200}"; name a copy of "{station}"'
                )
            _unpack_all(reader)
            return head, broken_links(reader)
    except DamagedError as error:
        raise InputError(
            f"{copy}: is damaged, or is no ledger ({error.cause}); name another copy"
        ) from None


@contextmanager
def _opened(path: Path) -> Iterator[Reader]:
    with open_file(path) as reader:
        if reader is None or reader.structural_faults():
            raise DamagedError(path, "it is empty, or SQLite finds a fault in it")
        yield reader


def _unpack_all(reader: Reader) -> None:
    """Only an earlier segment may be broken, since the next start needs the last."""
    reader.state_at_stop()
    for place, start in enumerate(reversed(reader.segment_starts())):
        with suppress(BrokenChainError) if place else nullcontext():
            if segment := reader.segment(start):
                segment.state_before()
                segment.inputs()


def _set_aside(path: Path) -> Path | None:
    """With its write-ahead log, which SQLite would otherwise apply to the copy."""
    if not (files := [file for file in with_logs(path) if file.exists()]):
        return None
    former = next(each for n in count(1) if not (each := path.with_name(f"replaced-{n}")).exists())
    former.mkdir(0o750)
    for file in files:
        file.rename(former / file.name)
    return former
