"""Recorded inputs as a log for `flowd replay`."""

import csv
from functools import cache
from typing import TextIO

import structlog

from flowd.engine.intervals import shape_columns
from flowd.engine.snapshot import Restart, Sample, format_time
from flowd.engine.translation import Translation
from flowd.ledger.reader import Reader, Window
from flowd.station.loader import restore_station
from flowd.station.model import Station
from flowd.tables.header import inert

_log = structlog.get_logger()
_PARTS = ("", ".quality", ".age", ".window")


def export_inputs(reader: Reader, station: Station, window: Window, out: TextIO) -> None:
    """The columns are the station's present signals. Where one was not yet read, it is bad."""

    @cache
    def translation(config: str) -> Translation:
        if config != station.config:
            _log.warning("some rows were measured with another configuration", config=config)
        return Translation(restore_station(station.path, reader.texts(config)), station)

    windowless = station.registers.keys() - station.counters().keys()
    parts = {tag: _PARTS[:-1] if tag in windowless else _PARTS for tag in station.signals}
    headers = [tag + part for tag in parts for part in parts[tag]] + shape_columns(station)
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(["time", "elapsed", "restart", *map(inert, headers)])
    for cycle in reader.cycles(*reader.cycles_in(window) or (0, 0)):
        row = translation(cycle.config)(cycle.snapshot())
        cells = [
            format_time(cycle.time),
            float(row.elapsed[0]),
            Restart(row.restart[0]).name.lower(),
        ]
        quality = [Sample(each).name.lower() for each in row.quality[0]]
        fields = row.value[0].tolist(), quality, row.age[0].tolist(), row.window[0].tolist()
        for own, *sample in zip(parts.values(), *fields, strict=True):
            cells += sample[: len(own)]
        writer.writerow(cells + row.shapes[0].tolist())
