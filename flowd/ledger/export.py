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
_PARTS = ("", ".quality", ".age", ".jitter")
_ABSENT = (math.nan, "bad", 0.0, 0.0)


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
    counters = station.counters()
    parts = [_PARTS if tag in counters else _PARTS[:-1] for tag in station.signals]
    headers = [inert(tag) + p for tag, own in zip(station.signals, parts, strict=True) for p in own]
    writer.writerow(["time", "elapsed", "restart", *headers])
    for cycle in reader.cycles(*reader.cycles_in(window) or (0, 0)):
        row = cycle.snapshot()
        cells = [
            format_time(cycle.time),
            float(row.elapsed[0]),
            Restart(row.restart[0]).name.lower(),
        ]
        quality = [Sample(each).name.lower() for each in row.quality[0]]
        fields = row.value[0].tolist(), quality, row.age[0].tolist(), row.jitter[0].tolist()
        samples = list(zip(*fields, strict=True))
        for i, own in zip(columns_under(cycle.config), parts, strict=True):
            cells += (_ABSENT if i is None else samples[i])[: len(own)]
        writer.writerow(cells)
