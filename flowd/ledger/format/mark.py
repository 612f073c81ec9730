"""The mark: a small file beside the ledger that says how far flowd had got.

A ledger that is behind its mark was cut, emptied or restored. The mark is rewritten in place, so
that it works on a full disk, and is synced only when more than its cycle has changed.
"""

import json
import os
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

MARK_NAME = "ledger.mark"
_SECTOR = 512
_MOST_EPOCHS = 12  # They fit the sector.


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

    def with_epoch(self, epoch: str) -> "HighWaterMark":
        known = [each for each in self.epochs if self.complete and each != epoch]
        return replace(self, epochs=[*known, epoch][-_MOST_EPOCHS:])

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
            return HighWaterMark(**json.loads(text))
    return None


def write_mark(folder: Path, mark: HighWaterMark, *, sync: bool) -> None:
    """Raises OSError."""
    text = json.dumps(asdict(mark)).encode()
    line = (b"%08x %s" % (zlib.crc32(text), text)).ljust(_SECTOR - 1) + b"\n"
    descriptor = os.open(folder / MARK_NAME, os.O_WRONLY | os.O_CREAT | os.O_NONBLOCK, 0o640)
    try:
        os.write(descriptor, line)
        if sync:
            os.fsync(descriptor)
    finally:
        os.close(descriptor)
