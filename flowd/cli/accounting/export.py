"""Print the ledger's recorded inputs as a log for replay.

Example: flowd export station.toml --from 2026-01-15
"""

from flowd.accounting import window_of
from flowd.cli.arguments import station_or_last
from flowd.cli.parameters import (
    From,
    StationFile,
    To,
)
from flowd.cli.terminal import data_output
from flowd.ledger import export_inputs, reading_ledger


def main(path: StationFile, start: From = None, end: To = None) -> None:
    station = station_or_last(path)
    window = window_of(start, end, station.settings)
    with reading_ledger(station) as reader:
        export_inputs(reader, station, window, data_output())
