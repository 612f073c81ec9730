"""Poll, compute, record and publish, once a cycle, until told to stop."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import structlog
from pydantic_core import from_json

from flowd.acquire import Poller
from flowd.daemon.clock import wall_time
from flowd.daemon.monte_carlo_worker import MonteCarloWorker
from flowd.daemon.operator.requests import OperatorRequests
from flowd.daemon.operator.socket import operator_socket
from flowd.daemon.publishers import Publishers, listening_on
from flowd.daemon.raw_frame_writer import RawFrameWriter
from flowd.daemon.supervision import garbage_collection
from flowd.daemon.supervision.refusal_alarm import RefusalAlarm
from flowd.daemon.supervision.systemd import notify
from flowd.daemon.supervision.watchdog import Watchdog
from flowd.daemon.writer import LedgerWriter
from flowd.engine import (
    SCHEMA,
    VERSION,
    FlowComputer,
    Key,
    Payload,
    Restart,
    alarm_event,
    current_analyses,
    event,
    format_time,
)
from flowd.errors import InputError
from flowd.inputs import check_creatable
from flowd.ledger import Cycle, RawCycle, changes, messages_of
from flowd.mqtt import Credentials, read_credentials
from flowd.pace import switch_threads_quickly
from flowd.publish import CycleOutput
from flowd.station import Station, load_station
from flowd.threads import WorkerThread
from flowd.ticker import Tick, ticks

_log = structlog.get_logger()
_PATIENCE = 2.0  # With the disk, at each step of starting and stopping.
_PROMPT = 0.3  # Of a cycle. A first one that would be later waits for the next tick.
_FALL_BACK = "part", "configuration", "fall_back"
_NOT_LISTENING = "part", "server", "not_listening"


def problems_in(error: Exception, path: Path) -> Sequence[str]:
    """Another error's own words may quote the file, and a secret in it."""
    if isinstance(error, InputError):
        return error.problems
    return [f"{path}: cannot be loaded ({type(error).__name__}); undo its last change"]


class Daemon:
    def __init__(
        self,
        station: Station,
        *,
        new_epoch: bool = False,
        record: Path | None = None,
        refused: Sequence[str] = (),
    ) -> None:
        """Opens the ledger, and compiles or loads the kernels, which can take a while.

        If `station` is the last good one, `refused` has the mistakes of the file itself.
        """
        self._refused, credentials = list(refused), None
        try:
            credentials = read_credentials(station)
        except InputError as error:
            if not refused:
                raise
            self._refused += [each for each in error.problems if each not in refused]
        if record:
            check_creatable(record)
        self._writer = LedgerWriter(station, new_epoch=new_epoch)
        self._recorder = RawFrameWriter(record, self._report_recording) if record else None
        self._publishers = Publishers(station, credentials, self._writer.outbox)
        self._computer = FlowComputer(station)
        self._restart = self._writer.clock.restart
        self._poller = Poller(station)
        self._writer.outbox.latest_readings.device_statistics = self._device_statistics
        self._monte_carlo = MonteCarloWorker()
        self._watchdog = Watchdog(station.cycle_budget, station.hang_timeout)
        self._listener_problems: list[str] = []
        self._own_alarms: list[tuple[str, str, str]] = []
        self._refusal_alarm = RefusalAlarm(self._writer.note)
        self._requests = OperatorRequests(lambda: self._station, self._writer, self._reload_now)
        self._reloading = asyncio.Lock()
        self._reload_thread = WorkerThread("reload", can_wait=True)
        self._reload_wanted = asyncio.Event()
        self._measuring: list[asyncio.Task[None]] = []
        garbage_collection.settle()
        switch_threads_quickly()

    @property
    def _station(self) -> Station:
        return self._computer.station

    @property
    def _alarms_of_its_own(self) -> list[Key]:
        return [*self._own_alarms, *self._refusal_alarm.alarms]

    def reload(self) -> None:
        """Have the station's files read again, between two cycles."""
        self._reload_wanted.set()

    async def run(self, stop: asyncio.Event, *, despite_listeners: bool = False) -> None:
        """Run until `stop` is set. If any part fails, all stop and the error is raised.

        A server that cannot listen is such an error, or `despite_listeners` an alarm.
        """
        report = self._listener_problems.append if despite_listeners else None
        writer, config = self._writer, self._station.config
        with closing(writer):
            async with self._publishers.servers(report), asyncio.TaskGroup() as tasks:
                writing = tasks.create_task(writer.run())
                message = f"started flowd {VERSION} with configuration {config}"
                writer.note(event(wall_time(), "started", message, config=config))
                self._raise_start_alarms()
                await writer.flush(_PATIENCE)  # Shows whether the first cycle can be durable.
                self._publishers.connect(tasks)
                self._start_measuring(tasks)
                self._tasks = tasks
                reloading = tasks.create_task(self._reload_on_signal())
                sampling = tasks.create_task(self._monte_carlo.run())
                if self._recorder:
                    tasks.create_task(self._recorder.run())
                async with operator_socket(self._station.data_dir, self._requests.answer):
                    with self._watchdog:
                        await stop.wait()

                notify("STOPPING=1")
                for task in (reloading, sampling, *self._measuring):
                    task.cancel()
                if self._recorder:
                    self._recorder.finish()
                await writer.flush(_PATIENCE)  # So that the event follows the last cycle.
                writer.stop()
                writer.note(
                    event(wall_time(), "stopped", f"stopped after cycle {writer.state.cycle}")
                )
                await writer.flush(_PATIENCE)
                await self._publishers.disconnect()
                await writer.flush(_PATIENCE)
                writing.cancel()

    def _raise_start_alarms(self) -> None:
        for key, problems, outcome in (
            (_FALL_BACK, self._refused, "flowd meters on with the last good configuration"),
            (_NOT_LISTENING, self._listener_problems, "flowd meters on without that server"),
        ):
            if problems:
                fields = {
                    "message": f"{'; '.join(problems)}. For now, {outcome}",
                    "problems": problems,
                }
                self._writer.note(alarm_event(wall_time(), key, "set") | fields)
                self._own_alarms.append(key)

    def _start_measuring(self, tasks: asyncio.TaskGroup) -> None:
        # Polls run half a cycle ahead, so that their replies are in when a cycle begins.
        start = time.monotonic()
        self._measuring = [
            tasks.create_task(self._poller.run(start)),
            tasks.create_task(self._run_cycles(start + self._station.cycle / 2)),
        ]

    async def _reload_on_signal(self) -> None:
        while await self._reload_wanted.wait():
            self._reload_wanted.clear()
            with suppress(InputError):  # An event has the mistakes.
                await self._reload_now({})

    async def _reload_now(self, request: Payload) -> Payload:
        """What has changed. Raises InputError if the old configuration stays."""
        async with self._reloading:
            old, who = self._station, {k: str(request[k]) for k in ("by", "reason") if k in request}
            if "path" in request and Path(request["path"]) != old.path.resolve():
                raise InputError(f"flowd was started with {old.path.resolve()}; change that file")
            try:
                computer, credentials, found = await self._reload_thread.run(self._prepare_reload)
            except Exception as error:  # No file may end the metering, whatever it sets off.
                problems = list(problems_in(error, old.path))
                refusal = "the new configuration is refused, and the old one stays"
                message = f"{refusal}: " + "\n".join(problems)
                self._writer.note(
                    event(wall_time(), "config_rejected", message, problems=problems, **who)
                )
                raise InputError(*problems, refusal) from None
            new = computer.station
            if who:
                message = f"reloaded as configuration {new.config}, by " + ": ".join(
                    filter(None, who.values())
                )
                self._writer.note(event(wall_time(), "reloaded", message, config=new.config, **who))
            await self._change_to(computer, credentials, self._tasks)
            return {"config": new.config, "changes": found, "warnings": new.warnings}

    def _prepare_reload(self) -> tuple[FlowComputer, Credentials, list[Payload]]:
        old, new = self._station, load_station(self._station.path)
        if (new.name, new.data_dir) != (old.name, old.data_dir):
            raise InputError(f"{new.path}: station.name or data_dir has changed; restart flowd")
        if listening_on(new) != listening_on(old):
            raise InputError(
                f"{new.path}: [http], [modbus_server] or [enron_server] has changed; restart flowd"
            )
        return FlowComputer(new), read_credentials(new), changes(old.texts, new.texts)

    async def _change_to(
        self, computer: FlowComputer, credentials: Credentials, tasks: asyncio.TaskGroup
    ) -> None:
        new = computer.station
        polls_otherwise = not self._poller.serves(new)
        if polls_otherwise:
            for task in self._measuring:
                task.cancel()
            await asyncio.wait(self._measuring)
        self._computer = computer
        if _FALL_BACK in self._own_alarms:
            self._own_alarms.remove(_FALL_BACK)
            self._writer.note(alarm_event(wall_time(), _FALL_BACK, "clear"))
        if polls_otherwise:
            self._poller = self._poller.successor(new)
            self._start_measuring(tasks)
        self._watchdog.set_limits(new.cycle_budget, new.hang_timeout)
        _log.info("reloaded", config=new.config, warnings=new.warnings)
        await self._publishers.change_to(new, credentials, tasks)

    async def _run_cycles(self, start: float) -> None:
        """A cycle must not call a signal missing or stale because flowd was slow to ask for it."""
        cycle, has_polled, has_begun = self._station.cycle, False, False
        async for tick in ticks(start, cycle):
            if not has_polled:
                has_polled, patience = True, min(2 * cycle, self._station.hang_timeout / 2 - cycle)
                if await self._poller.catch_up(patience) > _PROMPT * cycle:
                    continue
            elif tick.missed and has_begun:
                await self._poller.catch_up(cycle / 2)
            self._cycle(tick if has_begun else tick._replace(missed=0))
            has_begun = True

    def _cycle(self, tick: Tick) -> None:
        now, wall_clock = time.monotonic(), wall_time()
        writer, watchdog, label = self._writer, self._watchdog, format_time(wall_clock)
        elapsed = writer.clock.elapsed(now)
        self._requests.act(self._alarms_of_its_own, elapsed, wall_clock, self._restart)
        before, durable = writer.state_for(self._station), writer.durable
        with watchdog.cycle(tick, label):
            with watchdog.stage("snapshot"):
                snapshot = self._poller.snapshot(now, wall_clock, elapsed, self._restart)
                snapshot = self._requests.with_frozen_values(snapshot)
                snapshot = replace(snapshot, coverage=self._monte_carlo.intervals(self._station))
            with watchdog.stage("compute"):
                readings, [entries], after = self._computer.step(snapshot, before, durable=durable)
            with watchdog.stage("encode"):
                messages = messages_of(readings, readings.texts_of(0))
                payloads = (from_json(message.json) for message in messages)
                selection = writer.outbox.selector.select(self._station, wall_clock, payloads)
                writer.outbox.latest_readings.stage(
                    CycleOutput(after.cycle, snapshot, readings, messages, after)
                )
                made = self._station, before, after, snapshot, messages, entries, durable
                writer.put(Cycle(*made, selection=selection))
                if self._recorder:
                    raw = RawCycle(snapshot, now, self._poller.last_batches)
                    self._recorder.put(self._station, raw)
        self._monte_carlo.offer(readings)
        self._restart = Restart.NO
        self._refusal_alarm.follow(self._publishers.refused)
        writer.outbox.offer_status(self._status(label), wall_clock)
        notify("READY=1\nWATCHDOG=1")

    def _device_statistics(self) -> Payload:
        found = self._poller.device_statistics().items()
        return {name: vars(each) | {"errors": dict(each.errors)} for name, each in found}

    def _report_recording(self, message: str) -> None:
        self._writer.note(event(wall_time(), "limit_reached", message, limit="recording"))

    def _status(self, label: str) -> Payload:
        writer, state = self._writer, self._writer.state
        return {
            "schema": SCHEMA,
            "station": self._station.name,
            "online": True,
            "time": label,
            "version": VERSION,
            "config": self._station.config,
            "epoch": state.epoch,
            **self._watchdog.report(),
            "devices": self._poller.devices_answering(),
            "analyses": current_analyses(self._station, state.analyses, state.elapsed),
            **self._requests.status_fields(self._alarms_of_its_own),
            "durable": writer.durable,
            "ledger_problem": writer.problem,
            "broker_problem": self._publishers.broker_problem,
            "backlog": writer.outbox.readings_waiting,
            "dropped": writer.outbox.readings_dropped,
        }
