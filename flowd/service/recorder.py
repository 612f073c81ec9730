"""Writes each cycle's inputs as a log that replay turns into the same readings."""

import csv
import queue
import threading
from contextlib import suppress
from pathlib import Path
from typing import Self

import structlog

from flowd.engine.snapshot import Sample, Snapshot, format_time
from flowd.station.model import Station
from flowd.tables import create_text, inert

_log = structlog.get_logger()


class Recorder:
    """A context manager. A thread does the writing, so that the cycle never waits for the disk."""

    def __init__(self, station: Station, path: Path) -> None:
        self._file = create_text(path)
        self._header = ["time", "elapsed"]
        for tag in map(inert, station.signals):
            self._header += tag, f"{tag}.quality", f"{tag}.age"
        self._queue: queue.Queue[Snapshot | None] = queue.Queue(maxsize=600)
        self._ended = False
        self._writer = threading.Thread(target=self._write, name="recorder", daemon=True)

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(queue.Full):
            self._queue.put_nowait(None)
        self._writer.join(timeout=2)

    def put(self, snapshot: Snapshot) -> None:
        if not self._ended:
            try:
                self._queue.put_nowait(snapshot)
            except queue.Full:
                self._end("the disk does not keep up")

    def _write(self) -> None:
        try:
            with self._file:
                writer = csv.writer(self._file, lineterminator="\n")
                writer.writerow(self._header)
                while snapshot := self._queue.get():
                    writer.writerow(_cells(snapshot))
        except OSError as error:
            self._end(str(error))

    def _end(self, reason: str) -> None:
        # With a hole in it, a recording would replay to other totals. It stops instead.
        self._ended = True
        _log.error("the recording has ended; measuring goes on", reason=reason)


def _cells(snapshot: Snapshot) -> list[object]:
    cells: list[object] = [format_time(int(snapshot.time[0])), float(snapshot.elapsed[0])]
    for value, quality, age in zip(
        snapshot.value[0].tolist(), snapshot.quality[0], snapshot.age[0].tolist(), strict=True
    ):
        cells += value, Sample(quality).name.lower(), age
    return cells
