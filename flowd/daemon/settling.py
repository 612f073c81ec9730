"""Corrects past hours again once a counter has made up for time that a correction has billed."""

import asyncio
from collections.abc import Callable
from pathlib import Path

import structlog

from flowd.daemon.clock import wall_time
from flowd.daemon.writer import LedgerWriter
from flowd.errors import InputError
from flowd.ledger import CORRECTION_APPLIED, Addition, LedgerError, open_reader
from flowd.threads import WorkerThread

_log = structlog.get_logger()


class Settler:
    def __init__(self, writer: LedgerWriter, folder: Callable[[], Path]) -> None:
        self._writer, self._folder = writer, folder
        self._thread = WorkerThread("settling")
        self._is_due, self._is_idle = asyncio.Event(), asyncio.Event()
        self.wake()

    def wake(self) -> None:
        """An hour's records have been stored."""
        self._is_idle.clear()
        self._is_due.set()

    async def finish(self, within: float) -> None:
        """What is not done by then is done after the next start."""
        await asyncio.wait([waiting := asyncio.create_task(self._is_idle.wait())], timeout=within)
        waiting.cancel()

    async def run(self) -> None:
        while await self._is_due.wait():
            self._is_due.clear()
            try:
                while addition := await self._thread.run(self._settlement):
                    if await self._writer.append(addition):
                        break
            except (InputError, LedgerError) as error:
                _log.warning(f"corrections could not be held against the counters: {error}")
            if not self._is_due.is_set():
                self._is_idle.set()

    def _settlement(self) -> Addition | None:
        with open_reader(self._folder()) as reader:
            if not (reader and reader.event_ids(CORRECTION_APPLIED)):
                return None
            from flowd.accounting import amending  # A daemon without corrections does without it.

            return amending.settlement(reader, wall_time())
