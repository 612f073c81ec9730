"""`flowd reload`, `freeze`, `release`, `preset` and `acknowledge`."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from flowd.cli.arguments import seconds, station_or_last, who_and_why
from flowd.cli.display import change_lines
from flowd.daemon import LONGEST_FREEZE
from flowd.engine import Payload
from flowd.errors import InputError
from flowd.operator_client import ask


class RunningDaemon:
    def __init__(self, path: Path, out: TextIO | None = None) -> None:
        self.station, self._path, self._out = station_or_last(path), path, out or sys.stdout

    def ask(self, request: str, items: Sequence[Payload] = (), /, **fields: Any) -> Payload:
        station = self.station
        patience = 120 + 2 * station.cycle  # It waits for a cycle, and a reload may compile.
        return ask(
            station.data_dir, request, items, patience=patience, station=station.name, **fields
        )

    def act(self, action: str, names: list[str], who: Mapping[str, str], **fields: Any) -> None:
        events = self.ask(action, names=names, **who, **fields)["events"]
        print(
            *[each["message"] for each in events] or ["No alarm is set."], sep="\n", file=self._out
        )

    def freeze(
        self,
        tags: list[str],
        duration: str,
        who: Mapping[str, str],
        assignments: Sequence[str] = (),
    ) -> None:
        length = seconds(duration, "--for") or 0.0
        if length > LONGEST_FREEZE:
            raise InputError(
                f"--for: a freeze lasts {LONGEST_FREEZE / 86400:g} days at most; for longer, give "
                "the signal a fallback"
            )
        self.act("freeze", tags, who, seconds=float(length), assignments=list(assignments))

    def reload(self, by: str | None, reason: str | None) -> None:
        who = who_and_why(by, reason, needed=False)
        outcome = self.ask("reload", path=str(self._path.resolve()), **who)
        for warning in outcome["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)
        lines = change_lines(outcome["changes"]) or ["  No setting has changed."]
        print(f"Reloaded, as configuration {outcome['config']}.", *lines, sep="\n")
