"""Runs the daemon as a process of its own, between a served plant and a broker."""

import asyncio
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import aiomqtt
import psutil

from flowd.soak.broker import LOOPBACK, BrokerLink, Shape, best_broker
from flowd.soak.comparison import lag_of
from flowd.soak.faults import LINK_FAULTS, RESTARTS, FaultSchedule, InjectedFault
from flowd.soak.loopback import LoopbackStation, slowed
from flowd.soak.subscriber import Subscriber
from flowd.soak.truth import Truth, step_time
from flowsim.plant import Plant
from flowsim.scenario import Fault
from flowsim.server import serve

_PATIENCE = 60.0  # Seconds, with a daemon that starts, stops or has a backlog.
_GLANCE = 0.1
_MOST_INSTALLATIONS, _MOST_GAUGINGS = 100, 2000


class Usage(NamedTuple):
    at: float
    process: int
    megabytes: float
    descriptors: int


@dataclass
class Evidence:
    subscriber: Subscriber
    truth: Truth
    plant_faults: list[Fault]
    """All that the plant has had, on its own clock."""
    broker: str = ""
    began: float = 0.0
    seconds: float = 0.0
    cycles: int = 0
    injected: list[InjectedFault] = field(default_factory=list)
    flow_changes: list[InjectedFault] = field(default_factory=list)
    usage: list[Usage] = field(default_factory=list)
    failure: str | None = None
    """Why the run ended before its time."""


class _EndedError(Exception):
    pass


class Soak:
    def __init__(
        self, loopback: LoopbackStation, plant: Plant, cycles: int, planned: FaultSchedule
    ) -> None:
        self._loopback, self._station, self._plant = loopback, loopback.station, plant
        self._cycles, self._planned = cycles, planned
        self._subscriber = Subscriber(self._station)
        self._evidence = Evidence(self._subscriber, Truth(self._station), plant.scenario.faults)
        self._link = BrokerLink(loopback.broker_port)

    async def run(self, stop: asyncio.Event, progress: Callable[[int], None]) -> Evidence:
        station, evidence, port = self._station, self._evidence, self._loopback.broker_port
        plant = self._plant
        self._add(self._planned.presets)
        async with (
            best_broker(port, station.path.parent) as evidence.broker,
            self._link.listening(self._loopback.link_port),
            serve(
                station,
                plant,
                lambda: evidence.truth.note(plant.time, plant.truth),
                step_time(station),
            ),
            aiomqtt.Client(LOOPBACK, port) as client,
            asyncio.TaskGroup() as tasks,
        ):
            await client.subscribe("flowd/#", qos=1)
            listening = tasks.create_task(self._listen(client))
            await self._start_daemon()
            try:
                await self._until(lambda: self._subscriber.newest > 0 or stop.is_set())
                await self._endure(stop, progress)
                with slowed(station):
                    await self._collect()
            except _EndedError as error:
                evidence.failure, evidence.cycles = str(error), self._subscriber.newest
            finally:
                await self._end_daemon(signal.SIGTERM)
                listening.cancel()
        return evidence

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            self._subscriber.take(str(message.topic), bytes(message.payload))

    async def _endure(self, stop: asyncio.Event, progress: Callable[[int], None]) -> None:
        evidence, subscriber, station = self._evidence, self._subscriber, self._station
        faults, installed_at = list(reversed(self._planned.faults)), evidence.truth.installed_at
        planned, evidence.began = self._cycles * station.cycle, time.monotonic()
        settling = max(lag_of(station, meter) for meter in station.meters.values())
        lifetime, calm_from = max(planned / _MOST_INSTALLATIONS, 5 * settling), 0.0
        evidence.flow_changes = self._planned.flow_changes
        self._add(evidence.flow_changes)
        while subscriber.newest < self._cycles or faults:
            if stop.is_set():
                evidence.failure = "it was interrupted"
                break
            evidence.seconds = now = time.monotonic() - evidence.began
            # One at a time, even after a slow restart: two at once may be beyond telling apart.
            if faults and max(faults[-1].at, calm_from) <= now:
                calm_from = now + faults[-1].duration + settling
                await self._inject(faults.pop()._replace(at=now))
            if self._plant.truth and now > len(installed_at) * lifetime:
                self._plant.replace_meters()
                installed_at.append(self._plant.time + step_time(station))
            if now >= len(evidence.usage) * planned / _MOST_GAUGINGS:
                self._gauge(now)
            progress(subscriber.newest)
            await asyncio.sleep(_GLANCE)
            self._check_alive()
            if time.monotonic() - self._last_heard() > 2 * _PATIENCE + 10 * self._station.cycle:
                raise _EndedError("the daemon fell silent")
        evidence.cycles = subscriber.newest

    async def _collect(self) -> None:
        """Wait for the backlog, for as long as the daemon has one and it shrinks."""
        self._link.restore()
        if self._subscriber.missing(self._evidence.cycles) and self._subscriber.status.get(
            "backlog"
        ):
            self._daemon.send_signal(signal.SIGHUP)
        subscriber, calm_since, before = self._subscriber, time.monotonic(), -1
        while missing := subscriber.missing(self._evidence.cycles):
            if missing != before:
                calm_since, before = time.monotonic(), missing
            has_backlog = subscriber.status.get("backlog") or not subscriber.status.get("online")
            if time.monotonic() - calm_since > (
                _PATIENCE if has_backlog else 3 + 3 * self._station.cycle
            ):
                return
            await asyncio.sleep(_GLANCE)

    async def _inject(self, fault: InjectedFault) -> None:
        self._evidence.injected.append(fault)
        if fault.kind in RESTARTS:
            await self._end_daemon(signal.SIGKILL if fault.kind == RESTARTS[0] else signal.SIGTERM)
            await self._start_daemon()
            back = time.monotonic() + 0.5  # By then all that the old process sent has arrived.
            await self._until(lambda: self._last_heard() > back)
        elif fault.kind == "reload":
            self._daemon.send_signal(signal.SIGHUP)
        elif fault.kind in LINK_FAULTS:
            self._spoil_link(fault)
            asyncio.get_running_loop().call_later(fault.duration, self._link.restore)
        else:
            self._add([fault._replace(at=0.0)])

    def _spoil_link(self, fault: InjectedFault) -> None:
        if fault.kind == "link_half_open":
            self._link.silence()
        elif fault.kind == "broker_cut":
            self._link.cut()
        else:
            self._link.reshape(Shape(**fault.how))

    def _add(self, faults: list[InjectedFault]) -> None:
        """Their times count from the plant's next step, since its last is already the truth."""
        for fault in faults:
            start = self._plant.time + step_time(self._station) + fault.at
            for each in fault.in_the_plant(self._station, start):
                self._plant.scenario.add(each)

    def _last_heard(self) -> float:
        heard = self._subscriber.cycle_times
        return heard[-1][0] if heard else self._evidence.began

    def _gauge(self, now: float) -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(self._daemon.pid)
            usage = process.pid, process.memory_info().rss / 1e6, process.num_fds()
            self._evidence.usage.append(Usage(now, *usage))

    async def _until(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE + 3 * self._station.cycle
        while not condition():
            await asyncio.sleep(_GLANCE)
            self._check_alive()
            if time.monotonic() > deadline:
                raise _EndedError("the daemon did not begin to publish")

    def _check_alive(self) -> None:
        if self._daemon.returncode is not None:
            raise _EndedError(f"the daemon exited by itself, with status {self._daemon.returncode}")

    async def _start_daemon(self) -> None:
        command = sys.executable, "-m", "flowd", "run", self._station.path
        with self._station.path.with_name("daemon.log").open("a") as log:
            # In a group of its own, so that Ctrl-C reaches it only through the soak.
            self._daemon = await asyncio.create_subprocess_exec(
                *command, stdout=log, stderr=log, process_group=0
            )

    async def _end_daemon(self, how: signal.Signals) -> None:
        with suppress(ProcessLookupError):
            self._daemon.send_signal(how)
            try:
                await asyncio.wait_for(self._daemon.wait(), _PATIENCE)
            except TimeoutError:
                self._evidence.failure = "the daemon did not stop when told to"
                self._daemon.kill()
        await self._daemon.wait()
