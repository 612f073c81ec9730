"""List the ledger's alarms, gaps and configuration changes.

Example: flowd events station.toml --from 2026-01-15
"""

from flowd.accounting import window_of
from flowd.cli import display
from flowd.cli.accounting.journal import local, read_entries
from flowd.cli.arguments import station_or_last
from flowd.cli.parameters import (
    AsJson,
    From,
    StationFile,
    To,
)
from flowd.engine import Payload, to_json


def main(path: StationFile, start: From = None, end: To = None, as_json: AsJson = False) -> None:
    station = station_or_last(path)
    window = window_of(start, end, station.settings)
    events = read_entries(station, "event", window)
    if as_json:
        print(to_json({"events": events}))
        return
    zone = station.settings.timezone
    rows = (
        (local(each["time"], zone, "seconds"), each["type"], _description(each)) for each in events
    )
    display.console().print(display.table(["Time", "Type", "Event"], rows))


def _description(event: Payload) -> str:
    lines = [("ALTERED: " if event.get("altered") else "") + event["message"]]
    return "\n".join([*lines, *display.change_lines(event.get("changes", ()))])
