"""flowd on a gateway, all in this thread: the real daemon and commands, on a virtual clock.

The daemon's event loop turns only while a cycle is due or a command waits for an answer.
"""

import asyncio
import json
import math
import sys
import time
from contextlib import suppress
from types import SimpleNamespace

from flowd import operator_client
from flowd.acquire import Poller
from flowd.cli.commands import COMMANDS, _load
from flowd.daemon import clock, loop
from flowd.daemon.supervision import garbage_collection
from flowd.station import load_station
from flowd.ticker import Tick
from flowd.web import api
from tests.support.peers import PATIENCE


class Gateway:
    def __init__(self, path, field, monkeypatch):
        self.path, self._field = path, field
        self.daemon = None
        self.before_a_cycle = None
        """Called when a request needs a cycle, so that the field moves on."""
        self.snapshots = []
        """What the engine was given, for someone to take away."""
        self._boots, self._booted_at = 1, field.time - 10**9
        self._runner = asyncio.Runner()
        self._replace_clocks(monkeypatch)
        self._replace_polling(monkeypatch)
        self._replace_the_socket(monkeypatch)
        monkeypatch.setattr(garbage_collection, "settle", lambda: None)
        monkeypatch.setattr(loop, "switch_threads_quickly", lambda: None)

    def start(self):
        self._runner.run(self._start())

    def cycle(self):
        self.daemon._cycle(Tick(due=time.monotonic(), missed=0))
        self.snapshots.append(self.daemon._metering.writer._cycles[-1].snapshot)

    def commit(self):
        if self.daemon:
            self._runner.run(self.daemon._metering.writer.flush(PATIENCE))
            self._runner.run(self.daemon._metering.settler.finish(PATIENCE))
            assert self.daemon._metering.writer.durable, self.daemon._metering.writer.problem

    def stop(self, how="stop"):
        """Or "kill", or "cut" the power."""
        self.commit()
        self._runner.run(self._end(is_clean=how == "stop"))
        self.daemon = None
        if how == "cut":
            self._boots, self._booted_at = self._boots + 1, self._field.time

    def close(self):
        if self.daemon:
            self._runner.run(self._end(is_clean=False))
        self._runner.close()

    def get(self, route, **parameters):
        """What the page's API answers."""
        latest = self.daemon._metering.latest
        query = api.parsed(route, list(parameters.items()))
        return api.Queries().answer(route, query, latest.latest, latest.status).body

    async def _start(self):
        self.daemon, self._stop = loop.Daemon(load_station(self.path)), asyncio.Event()
        self._running = asyncio.create_task(self.daemon.run(self._stop))
        self._is_measuring = asyncio.get_running_loop().create_future()
        await asyncio.wait([self._running, self._is_measuring], return_when=asyncio.FIRST_COMPLETED)
        assert not self._running.done(), self._running.result()

    async def _end(self, *, is_clean):
        if is_clean:
            self._stop.set()
        else:
            self._running.cancel()
        with suppress(asyncio.CancelledError):
            await self._running

    def _replace_clocks(self, monkeypatch):
        clocks = SimpleNamespace(
            monotonic=lambda: (self._field.time - self._booted_at) / 1e6,
            time_ns=lambda: self._field.time * 1000,
        )
        monkeypatch.setattr(clock, "time", clocks)
        monkeypatch.setattr(loop, "time", clocks)
        monkeypatch.setattr(clock, "boot_id", lambda: f"boot {self._boots}")
        monkeypatch.setattr(loop.Daemon, "_run_cycles", self._wait_for_ticks)

    async def _wait_for_ticks(self, _start):
        """None come by themselves."""
        if not self._is_measuring.done():
            self._is_measuring.set_result(None)
        await _for_ever()

    def _replace_polling(self, monkeypatch):
        gateway, field = self, self._field

        class FieldPoller(Poller):
            run = _for_ever

            def snapshot(self, _now, _wall_clock, elapsed, restart):
                return field.snapshot(gateway.daemon._station, elapsed, restart)

        monkeypatch.setattr(loop, "Poller", FieldPoller)

    def _replace_the_socket(self, monkeypatch):
        real = operator_client.ask

        def ask(data_dir, request, items=(), *, timeout=math.inf, **fields):
            if self.daemon is None or data_dir != self.daemon._station.data_dir:
                return real(data_dir, request, items, **fields)
            sent = json.loads(json.dumps([{"request": request, **fields}, list(items)]))
            return json.loads(json.dumps(self._runner.run(self._answer(*sent))))

        for each in COMMANDS.values():
            if each.group in ("Running", "Working at the meter", "Accounting"):
                _load(each)
        for name, module in list(sys.modules.items()):
            if name.startswith("flowd.") and getattr(module, "ask", None) is real:
                monkeypatch.setattr(module, "ask", ask)

    async def _answer(self, request, items):
        """An operator's action waits for a cycle, so it gets one."""
        requests = self.daemon._requests
        answering = asyncio.create_task(requests.answer(request, items))
        await asyncio.sleep(0)
        if requests._waiting:
            self.before_a_cycle()
            self.cycle()
        return await answering


async def _for_ever(*_):
    await asyncio.Event().wait()
