"""Poll, compute and publish, once a cycle, until told to stop."""

import asyncio
import secrets
import time

import structlog

from flowd import __version__
from flowd.acquire.poller import Poller
from flowd.engine.core import Engine
from flowd.engine.readings import SCHEMA, to_json
from flowd.engine.snapshot import format_time
from flowd.publish.mqtt import Publisher
from flowd.publish.outbox import Outbox, Reading
from flowd.service.recorder import Recorder
from flowd.service.watchdog import Watchdog
from flowd.station.model import Station
from flowd.ticker import Tick, ticks

_log = structlog.get_logger()
_TIME_TO_SAY_GOODBYE = 3.0


class Daemon:
    def __init__(self, station: Station, recorder: Recorder | None = None) -> None:
        """Compiles or loads the kernels, which can take a while."""
        self._station = station
        self._recorder = recorder
        self._engine = Engine(station)
        self._engine.warm_up()
        self._state = self._engine.start(epoch=secrets.token_hex(4))
        self._poller = Poller(station)
        self._outbox = Outbox()
        self._watchdog = Watchdog(station.cycle_budget, station.hang_timeout)

    async def run(self, stop: asyncio.Event) -> None:
        """Run until `stop` is set. If any part fails, all stop and the error is raised."""
        station = self._station
        _log.info("started", station=station.name, version=__version__, epoch=self._state.epoch)
        async with asyncio.TaskGroup() as tasks:
            if station.mqtt:
                publisher = Publisher(station.mqtt, station.name, self._outbox)
                publishing = tasks.create_task(publisher.run())
            else:
                _log.warning("the station has no [mqtt] table, so readings are not published")

            # Polls run half a cycle ahead, so that their replies are in when a cycle begins.
            start = time.monotonic()
            polling = tasks.create_task(self._poller.run(start))
            cycling = tasks.create_task(self._run_cycles(start + station.cycle / 2))
            with self._watchdog:
                await stop.wait()
            cycling.cancel()
            polling.cancel()

            if station.mqtt:
                publisher.finish()
                await asyncio.wait([publishing], timeout=_TIME_TO_SAY_GOODBYE)
                publishing.cancel()
        if undelivered := len(self._outbox):
            _log.error("readings did not reach the broker, and are lost", count=undelivered)
        _log.info("stopped", cycles=self._state.seq)

    async def _run_cycles(self, start: float) -> None:
        async for tick in ticks(start, self._station.cycle):
            self._cycle(tick, start)

    def _cycle(self, tick: Tick, start: float) -> None:
        now, wall_clock = time.monotonic(), time.time_ns() // 1000
        label, watchdog = format_time(wall_clock), self._watchdog
        with watchdog.cycle(tick, label):
            with watchdog.stage("snapshot"):
                snapshot = self._poller.snapshot(now, wall_clock, round(max(now - start, 0.0), 6))
                if self._recorder:
                    self._recorder.put(snapshot)
            with watchdog.stage("compute"):
                readings, self._state = self._engine.step(snapshot, self._state)
            with watchdog.stage("encode"):
                messages = [Reading(each["meter"], to_json(each)) for each in readings.payloads()]
        if self._station.mqtt:
            self._outbox.put(messages, self._status(label))

    def _status(self, label: str) -> str:
        return to_json(
            {
                "schema": SCHEMA,
                "station": self._station.name,
                "online": True,
                "time": label,
                "version": __version__,
                "epoch": self._state.epoch,
                **self._watchdog.report(),
                "devices": self._poller.devices_answering(),
                "backlog": self._outbox.backlog,
                "dropped": self._outbox.dropped,
            }
        )
