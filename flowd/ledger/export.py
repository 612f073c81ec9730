"""Recorded inputs as a log for `flowd replay`."""

import csv
import math
from functools import cache
from typing import TextIO

import structlog

from flowd.engine.snapshot import Restart, Sample, format_time
from flowd.ledger.reader import Reader, Window
from flowd.station.loader import restore_station
from flowd.station.model import Station
from flowd.tables import inert

_log = structlog.get_logger()


def export_inputs(reader: Reader, station: Station, window: Window, out: TextIO) -> None:
    """The columns are the station's present signals. Where one was not yet read, it is bad."""

    @cache
    def columns_under(config: str) -> list[int | None]:
        if config != station.config:
            _log.warning("some rows were measured with another configuration", config=config)
        then = restore_station(station.path, reader.texts(config)).signals
        # A number that was recorded in another unit must not pass for one in this.
        return [
            list(then).index(tag) if tag in then and then[tag].unit == signal.unit else None
            for tag, signal in station.signals.items()
        ]

    writer = csv.writer(out, lineterminator="\n")
    parts = [f"{inert(tag)}{part}" for tag in station.signals for part in ("", ".quality", ".age")]
    writer.writerow(["time", "elapsed", "restart", *parts])
    for cycle in reader.cycles(*reader.cycles_in(window) or (0, 0)):
        row = cycle.snapshot()
        cells = [
            format_time(cycle.time),
            float(row.elapsed[0]),
            Restart(row.restart[0]).name.lower(),
        ]
        value, quality, age = row.value[0].tolist(), row.quality[0].tolist(), row.age[0].tolist()
        for i in columns_under(cycle.config):
            sample = (math.nan, Sample.BAD, 0.0) if i is None else (value[i], quality[i], age[i])
            cells += sample[0], Sample(sample[1]).name.lower(), sample[2]
        writer.writerow(cells)
