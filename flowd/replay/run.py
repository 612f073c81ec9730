"""Runs the engine over a log."""

from collections.abc import Iterator
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np
import structlog

from flowd.engine.core import Engine
from flowd.engine.readings import Payload, Readings
from flowd.engine.snapshot import Snapshot
from flowd.files import open_text
from flowd.ledger.recording import is_recording
from flowd.replay.frames import recorded_snapshots
from flowd.replay.log import LogReader
from flowd.station.model import Station
from flowd.tables import parse_table

_log = structlog.get_logger()
_READINGS_PER_BLOCK = 8192
_FEWEST_ROWS_PER_BLOCK = 64


def replay_blocks(station: Station, log: Path) -> Iterator[Readings]:
    """The readings of a log, a block of rows at a time, so that memory does not grow with it."""
    block_size = max(_FEWEST_ROWS_PER_BLOCK, _READINGS_PER_BLOCK // len(station.meters))
    if is_recording(log):
        yield from _run(Engine(station), recorded_snapshots(station, log), log)
        return
    with open_text(log) as text:
        header, rows = parse_table(log, text)
        reader = LogReader(station, header)
        snapshots = reader.snapshots(rows, block_size)
        first = next(snapshots)
        steps = np.diff(first.elapsed)
        # An export's gaps are judged as the daemon judged them, by its cycle.
        usual_step = None
        if len(steps) and not reader.is_export:
            usual_step = float(np.quantile(steps, 0.5, method="lower"))
        yield from _run(
            Engine(station, station.max_gap(usual_step)), chain([first], snapshots), log
        )


def _run(engine: Engine, snapshots: Iterator[Snapshot], log: Path) -> Iterator[Readings]:
    state = engine.start(epoch="replay")
    for snapshot in snapshots:
        readings, state = engine.step(snapshot, state)
        for event in chain.from_iterable(readings.events.values()):
            if event["type"] == "analysis_rejected":
                _log.warning(event["message"], file=str(log), time=event["time"])
        yield readings


def replay_log(station: Station, log: str | PathLike[str]) -> Iterator[Payload]:
    """Each reading of a log, as the daemon would have published it. Raises InputError."""
    for readings in replay_blocks(station, Path(log)):
        yield from readings.payloads()
