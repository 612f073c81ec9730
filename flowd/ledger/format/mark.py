"""The mark: a small file beside the ledger that says how far flowd had got.

A ledger that is behind its mark was cut, emptied or restored. The mark also says which file it is
in, so a copy of the whole data directory gives itself away. When more than its cycle has changed,
it goes to a new file, so that copying an old one over it shows too. Otherwise, and on a full disk,
it is rewritten in place.
"""

import errno
import json
import os
import time
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from flowd.ledger.format.places import Place, place_of
from flowd.ledger.write import drafts

MARK_NAME = "ledger.mark"
_SECTOR = 512
_MOST_EPOCHS = 12
_SLOW_WRITE = 1.0  # Seconds.


@dataclass(frozen=True)
class HighWaterMark:
    identity: str = ""
    cycle: int = 0
    """The last that may have been published."""
    last_records: Mapping[str, int] = field(default_factory=dict)
    """For "hour" and "day": the cycle that issued the latest record."""
    running_in: str = ""
    """The boot in which flowd runs, or was killed. Empty after a clean stop."""
    restored: Mapping[str, str] | None = None
    """If the ledger is known to be a copy: the fields of the event that is to say so."""
    complete: bool = True
    """False if flowd may have got further than this says."""
    epochs: Sequence[str] = ()
    """Recent epochs. A ledger with any other epoch is treated as foreign."""
    place: Place | None = None
    """Where it was written or read."""
    copied_from: Place | None = None
    """If the data directory is a copy that has had no cycle yet: where its original was."""
    moved: bool = False
    """Whether that original is known to have had none either."""
    written_at: float = field(default=0.0, compare=False)
    """By the clock that dates files."""

    def with_epoch(self, epoch: str) -> "HighWaterMark":
        knows_all = self.complete and (self.moved or not self.copied_from)
        known = [each for each in self.epochs if knows_all and each != epoch]
        return replace(self, epochs=[*known, epoch][-_MOST_EPOCHS:])

    def caught_up_with(self, identity: str) -> "HighWaterMark":
        """Once that ledger has a new cycle, it is the one that counts, whatever it was before."""
        return replace(
            self, identity=identity, restored=None, complete=True, copied_from=None, moved=False
        )

    def advanced(self, cycle: int, last_records: Mapping[str, int]) -> "HighWaterMark":
        """A mark never goes back."""
        latest = {k: max(v, self.last_records.get(k, 0)) for k, v in last_records.items()}
        return replace(
            self, cycle=max(self.cycle, cycle), last_records={**self.last_records, **latest}
        )


def read_mark(folder: Path) -> HighWaterMark | None:
    """None if it is missing or damaged."""
    with suppress(OSError, ValueError, TypeError):
        descriptor = os.open(folder / MARK_NAME, os.O_RDONLY | os.O_NONBLOCK)
        with os.fdopen(descriptor, "rb") as file:
            checksum, _, text = file.readline(100_000).rstrip().partition(b" ")
        if int(checksum, 16) == zlib.crc32(text):
            mark, here = HighWaterMark(**json.loads(text)), place_of(folder / MARK_NAME)
            if mark.place and (written := Place(*mark.place)).file != here.file:
                source = Place(*mark.copied_from) if mark.copied_from else written
                return replace(mark, place=here, copied_from=source, moved=False)
            source_before = mark.copied_from and Place(*mark.copied_from)
            return replace(mark, place=here, copied_from=source_before)
    return None


def was_touched(folder: Path, mark: HighWaterMark) -> bool:
    """Whether the file changed well after flowd wrote it, as by a copy over it."""
    try:
        times = (folder / MARK_NAME).stat()
    except OSError:
        return False
    since_written = times.st_mtime - mark.written_at if mark.written_at else 0.0
    return max(since_written, times.st_ctime - times.st_mtime) > _SLOW_WRITE  # `cp -a` keeps mtime.


def write_mark(folder: Path, mark: HighWaterMark, *, sync: bool) -> HighWaterMark:
    """Returns it with its place. Raises OSError."""
    path, draft = folder / MARK_NAME, folder / f".{MARK_NAME}.draft"
    if sync:
        try:
            draft.unlink(missing_ok=True)
            mark = _write(draft, replace(mark, place=None), sync=True)
            draft.replace(path)
        except OSError:
            mark = replace(mark, place=None)
            with suppress(OSError):
                draft.unlink()
        else:
            drafts.sync(folder)
            return mark
    return _write(path, mark, sync=sync)


def _write(path: Path, mark: HighWaterMark, *, sync: bool) -> HighWaterMark:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_NONBLOCK, 0o640)
    try:
        if mark.place is None or not os.fstat(descriptor).st_size:
            mark = replace(mark, place=place_of(path))
            with suppress(OSError):  # Root may lack the right, as in a container.
                drafts.give_to_the_folders_owner(path)
        mark = replace(mark, written_at=round(time.clock_gettime(time.CLOCK_REALTIME), 3))
        text = json.dumps(asdict(mark)).encode()
        line = (b"%08x %s" % (zlib.crc32(text), text)).ljust(_SECTOR - 1) + b"\n"
        if os.write(descriptor, line) < len(line):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if sync:
            os.fsync(descriptor)
    finally:
        os.close(descriptor)
    return mark
