"""Where a file is, in terms that no copy of it shares."""

import ctypes
import hashlib
import os
import struct
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# Of Linux's statx, which Python does not wrap.
_FROM_WORKING_DIRECTORY, _BIRTH_TIME, _BIRTH_TIME_AT, _SIZE = -100, 0x800, 80, 256


class Place(NamedTuple):
    file: str
    """It outlasts a reboot, a mount elsewhere, a new name, and a new owner or mode."""
    folder: str
    disk: str
    """Stands for the machine and its file system."""


def place_of(path: Path) -> Place:
    """Raises OSError."""
    machine = b""
    with suppress(OSError):  # A container may have none.
        machine = Path("/etc/machine-id").read_bytes()
    disk = hashlib.sha256(b"flowd %s %d" % (machine, os.statvfs(path).f_fsid)).hexdigest()[:8]
    return Place(_birth_time(path) or str(path.stat().st_ino), str(path.parent.resolve()), disk)


def _birth_time(path: Path) -> str:
    """Empty where none is kept. An inode's number is second best, since a copy may reuse it."""
    found, statx = ctypes.create_string_buffer(_SIZE), getattr(ctypes.CDLL(None), "statx", None)
    if statx is None or statx(_FROM_WORKING_DIRECTORY, os.fsencode(path), 0, _BIRTH_TIME, found):
        return ""
    [known], born = struct.unpack_from("I", found), struct.unpack_from("qI", found, _BIRTH_TIME_AT)
    return "{}.{:09}".format(*born) if known & _BIRTH_TIME and any(born) else ""
