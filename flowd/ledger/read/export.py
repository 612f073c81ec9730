"""Recorded inputs as a log for `flowd replay`."""

import csv
from functools import cache
from typing import TextIO

import structlog

from flowd.engine import ReadStatus, Restart, SignalRemapper, interval_columns
from flowd.inputs.tables import inert
from flowd.ledger.read.reader import Reader, Window
from flowd.model import format_time
from flowd.station import Station, restore_station

_log = structlog.get_logger()
_PARTS = ("", ".quality", ".age", ".window")


def export_inputs(reader: Reader, station: Station, window: Window, out: TextIO) -> None:
    """The columns are the station's present signals. Where one was not yet read, it is bad."""

    @cache
    def remapper(config: str) -> SignalRemapper:
        if config != station.config:
            _log.warning("some rows were measured with another configuration", config=config)
        return SignalRemapper(restore_station(station.path, reader.texts(config)), station)

    windowless = station.registers.keys() - station.counters().keys()
    parts = {tag: _PARTS[:-1] if tag in windowless else _PARTS for tag in station.signals}
    headers = [tag + part for tag in parts for part in parts[tag]] + interval_columns(station)
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(["time", "elapsed", "restart", *map(inert, headers)])
    _warn_of_deleted_inputs(reader, window)
    for cycle in reader.cycles(*reader.cycles_in(window) or (0, 0)):
        row = remapper(cycle.config)(cycle.inputs)
        cells = [
            format_time(cycle.time),
            float(row.elapsed[0]),
            Restart(row.restart[0]).name.lower(),
        ]
        quality = [ReadStatus(each).name.lower() for each in row.quality[0]]
        fields = row.value[0].tolist(), quality, row.age[0].tolist(), row.window[0].tolist()
        for own, *sample in zip(parts.values(), *fields, strict=True):
            cells += sample[: len(own)]
        writer.writerow(cells + row.coverage[0].tolist())


def _warn_of_deleted_inputs(reader: Reader, window: Window) -> None:
    if (kept_from := reader.deleted_until()) is not None and window.start < kept_from:
        _log.warning(
            f"the inputs before {format_time(kept_from)} have been deleted, and are not in this "
            "export; raise ledger.retention and ledger.max_size to keep more"
        )
    elif reader.cycles_in(window) is None:
        _log.warning("the ledger has no inputs from this time")
