"""Finds the configuration that a ledger last ran under, when the station file is of no use."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

from flowd.errors import InputError
from flowd.inputs import read_text
from flowd.ledger.format.database import LedgerError, is_locked
from flowd.ledger.read.reader import open_reader
from flowd.ledger.read.recompute import stored_station
from flowd.station import Station, StationSettings

_DATA_DIR = re.compile(
    r"""^[ \t]*(?:station\.)?(data_dir[ \t]*=[ \t]*(?:"[^\n]*?"|'[^\n]*?'))""", re.MULTILINE
)


def last_station(path: Path) -> Station | None:
    """From the ledger in the `data_dir` that the file's text names, or else in the default one."""
    folders = [StationSettings.model_fields["data_dir"].default]
    with suppress(InputError, tomllib.TOMLDecodeError):
        folders = [
            tomllib.loads(line)["data_dir"] for line in _DATA_DIR.findall(read_text(path))[:1]
        ] or folders
    with suppress(LedgerError, OSError, ValueError):
        folder = path.parent / folders[0]
        with open_reader(folder, alone=not is_locked(folder)) as reader:
            if reader and (config := reader.head().config):
                station = stored_station(reader, config, path)
                return station if station.data_dir.resolve() == folder.resolve() else None
    return None
