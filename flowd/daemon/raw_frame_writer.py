"""Writes a recording off the cycle. If the disk cannot take it, it ends and metering goes on."""

import asyncio
import shutil
from collections.abc import Callable
from pathlib import Path

from flowd.inputs import create_text
from flowd.ledger import RawCycle, recording
from flowd.station import Station
from flowd.threads import WorkerThread

_LEAST_FREE_BYTES = 500_000_000  # Left for the ledger, which may share the disk.
_MOST_WAITING_BYTES = 20_000_000


class RawFrameWriter:
    def __init__(self, path: Path, report: Callable[[str], None]) -> None:
        """Raises InputError unless the file is new. `report` is told why the recording ended."""
        create_text(path).close()
        self._path, self._report = path, report
        self._waiting = bytearray(recording.MAGIC)
        self._config = ""
        self._work = asyncio.Event()
        self._ended = self._finishing = False

    def put(self, station: Station, cycle: RawCycle) -> None:
        """It never waits."""
        if self._ended:
            return
        if station.config != self._config:
            self._config = station.config
            self._waiting += recording.pack_configuration(station.texts)
        self._waiting += recording.pack_cycle(cycle)
        if len(self._waiting) > _MOST_WAITING_BYTES:
            self._end("the disk is too slow")
        self._work.set()

    def finish(self) -> None:
        """Have `run` write what waits, and return."""
        self._finishing = True
        self._work.set()

    async def run(self) -> None:
        thread = WorkerThread("recording")
        while self._waiting or not self._finishing:
            await self._work.wait()
            self._work.clear()
            data, self._waiting = self._waiting, bytearray()
            try:
                await thread.run(self._append, data)
            except OSError as error:
                self._waiting.clear()
                self._end(error.strerror or str(error))

    def _append(self, data: bytearray) -> None:
        if shutil.disk_usage(self._path).free < _LEAST_FREE_BYTES:
            raise OSError("under 500 MB are free")
        with self._path.open("ab") as file:
            file.write(data)

    def _end(self, reason: str) -> None:
        if not self._ended:
            self._ended = True
            self._report(f"the recording in {self._path} has ended: {reason}")
