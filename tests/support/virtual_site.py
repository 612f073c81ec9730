"""The real daemon, with made-up clocks and devices."""

import asyncio
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

from flowd.acquire import Poller
from flowd.daemon import clock
from flowd.daemon import loop as cycle_loop
from flowd.engine import ReadStatus, Snapshot
from flowd.ticker import Tick
from tests.support.commands import as_json, command
from tests.support.history import wavering
from tests.support.peers import PATIENCE
from tests.support.stations import microseconds

FIRST = microseconds("2025-12-31T23:00Z")


class Site:
    def __init__(self, monkeypatch, step, signals=wavering):
        self._step, self._signals = step, signals
        self.seconds, self._until, self.applied, self._daemon = 0, 0, {}, None
        self._arrived = asyncio.Event()
        clocks = SimpleNamespace(
            monotonic=lambda: float(self.seconds),
            time_ns=lambda: (FIRST + self.seconds * 10**6) * 1000,
        )
        for module in (clock, cycle_loop):
            monkeypatch.setattr(module, "time", clocks)
        monkeypatch.setattr(cycle_loop, "ticks", self._ticks)
        monkeypatch.setattr(Poller, "run", lambda *_: asyncio.Event().wait())
        monkeypatch.setattr(Poller, "snapshot", lambda _, *given: self._snapshot(*given))

    async def _ticks(self, *_):
        while True:
            if self.seconds < self._until or self._daemon._requests._waiting:
                self.seconds += self._step
                yield Tick(due=time.monotonic(), missed=0)
                await asyncio.sleep(0.0005)
            else:
                self._arrived.set()
                await asyncio.sleep(0.05)

    def _snapshot(self, _, wall_clock, elapsed, restart):
        values = self._signals(self.seconds // self._step) | self.applied
        made = Snapshot.empty(1, len(tags := self._daemon._station.signals))
        made.time[0], made.elapsed[0], made.restart[0] = wall_clock, elapsed, restart
        made.value[0], made.quality[0] = [values[tag] for tag in tags], ReadStatus.GOOD
        return made

    @asynccontextmanager
    async def running(self, file):
        self._daemon, stop = cycle_loop.Daemon(file.load()), asyncio.Event()
        running = asyncio.create_task(self._daemon.run(stop))
        try:
            yield
        finally:
            stop.set()
            await running

    async def until(self, day_and_hour):
        self._until = (microseconds(f"2026-{day_and_hour}:00Z") - FIRST) // 10**6
        self._arrived.clear()
        await self._arrived.wait()
        await self._daemon._metering.writer.flush(PATIENCE)


def do(*arguments, **options):
    return asyncio.to_thread(command, *arguments, **options)


def ask(*arguments, **options):
    return asyncio.to_thread(as_json, *arguments, **options)
