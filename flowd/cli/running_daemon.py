"""The running daemon, for the commands that ask it something."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from flowd.cli.arguments import station_or_last
from flowd.model import Payload
from flowd.operator_client import ask


class RunningDaemon:
    def __init__(self, path: Path, out: TextIO | None = None) -> None:
        self.station = station_or_last(path)
        self._out = out or sys.stdout

    def ask(self, request: str, items: Sequence[Payload] = (), /, **fields: Any) -> Payload:
        station = self.station
        timeout = 120 + 2 * station.cycle  # A request waits for a cycle, and a reload may compile.
        return ask(
            station.data_dir, request, items, timeout=timeout, station=station.name, **fields
        )

    def act(self, action: str, names: list[str], who: Mapping[str, str], **fields: Any) -> None:
        events = self.ask(action, names=names, **who, **fields)["events"]
        print(
            *[each["message"] for each in events] or ["No alarm is set."], sep="\n", file=self._out
        )
