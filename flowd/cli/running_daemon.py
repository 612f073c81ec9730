"""The running daemon, for the commands that ask it something.

To load a station takes numba and a second or more, so they read only where its daemon listens.
"""

import re
import sys
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from flowd.cli.arguments import station_or_last
from flowd.operator_client import ask

_STATION_TABLE = re.compile(r"^[ \t]*\[station\].*\n((?:(?![ \t]*\[).*\n)*)", re.MULTILINE)
_LONGEST_TABLE, _LONGEST_START = 4000, 2**22
_CYCLE = re.compile(r"([\d.]+) ?(ms|s|min|h)")
_SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600}


class _Address(NamedTuple):
    name: str
    data_dir: Path
    cycle: float


def _address_in(path: Path) -> _Address | None:
    """None unless the file's [station] table is written in the usual way."""
    with suppress(OSError, ValueError, RecursionError):
        if not path.is_file():
            return None
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            table = _STATION_TABLE.search(file.read(_LONGEST_START) + "\n")
        if not table or len(table[1]) > _LONGEST_TABLE:
            return None
        match {"data_dir": "data", "cycle": "1 s"} | tomllib.loads(table[1]):
            case {"name": str(name), "data_dir": str(folder), "cycle": str(cycle)}:
                length = _CYCLE.fullmatch(cycle)
                if length and name and folder and not {"\0", "\ufffd"} & {*name, *folder}:
                    seconds = min(float(length[1]) * _SECONDS[length[2]], 3600)
                    return _Address(name, path.parent / folder, seconds)
    return None


class RunningDaemon:
    def __init__(self, path: Path, out: TextIO | None = None) -> None:
        if not (address := _address_in(path)):
            station = station_or_last(path)
            address = _Address(station.name, station.data_dir, station.cycle)
        self.name, self._data_dir, self._cycle = address
        self._out = out or sys.stdout

    def ask(
        self, request: str, items: Sequence[Mapping[str, Any]] = (), /, **fields: Any
    ) -> dict[str, Any]:
        timeout = 120 + 2 * self._cycle  # A request waits for a cycle, and a reload may compile.
        return ask(self._data_dir, request, items, timeout=timeout, station=self.name, **fields)

    def act(self, action: str, names: list[str], who: Mapping[str, str], **fields: Any) -> None:
        events = self.ask(action, names=names, **who, **fields)["events"]
        print(
            *[each["message"] for each in events] or ["No alarm is set."], sep="\n", file=self._out
        )
