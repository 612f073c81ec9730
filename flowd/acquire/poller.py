"""Keeps the latest sample of every signal. Each line is polled by its own task."""

import asyncio
import math
import time
from collections import defaultdict
from contextlib import closing
from typing import Any

import numpy as np
import structlog

from flowd.acquire.errors import OutOfStepError, ReadError
from flowd.acquire.line import Reply
from flowd.acquire.registers import RegisterBlock
from flowd.acquire.rings import RingReader
from flowd.acquire.schedule import Schedule, reads_by_endpoint
from flowd.acquire.statistics import DeviceStatistics
from flowd.acquire.transports import line_to
from flowd.engine import EctProcessor, FrameBatch, ReadStatus, Snapshot
from flowd.station import EctSignal, SerialPort, Socket, Station
from flowd.ticker import ticks

_log = structlog.get_logger()
_OVERRUNS_TO_REPORT = 10
_GOOD = ReadStatus.GOOD.value


class Poller:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._raw = np.full(len(station.signals), np.nan)
        self._scale, self._offset = np.array(
            [(signal.scale, signal.offset) for signal in station.signals.values()]
        ).T
        self._quality = np.full(len(station.signals), ReadStatus.BAD, np.int8)
        self._sampled_at = np.full(len(station.signals), np.inf)
        self._window = np.zeros(len(station.signals))
        arrays = self._raw, self._quality, self._sampled_at, self._window
        self._cells: list[Any] = [each.data for each in arrays]
        """The same, in the form in which one item is quickest to write."""
        self._active_at = -math.inf
        """When a round last began, or a reply came."""
        self._device_of = {station.columns[tag]: s.device for tag, s in station.registers.items()}
        self._devices = dict.fromkeys(self._device_of.values(), True)
        self._round_began: dict[Socket | SerialPort, float] = {}
        """Of each line's last whole round."""
        self._reported: dict[str, set[str]] = {}
        """For each signal that is failing, the causes that have been logged."""
        self._statistics: dict[str, DeviceStatistics] = defaultdict(DeviceStatistics)
        self._schedules = {
            endpoint: Schedule(line_to(endpoint), reads, station.cycle, self)
            for endpoint, reads in reads_by_endpoint(station).items()
        }
        self._readers = {name: RingReader(station, name) for name in station.ect}
        self._ect_processor = EctProcessor(station)
        self._batches: list[FrameBatch] = []
        self.last_batches: list[FrameBatch] = []
        """The raw samples that arrived between the last two snapshots."""

    def serves(self, station: Station) -> bool:
        """Whether a changed station is polled just as this poller's is."""
        return _polling_of(station) == _polling_of(self._station)

    def successor(self, station: Station) -> "Poller":
        """A poller for a changed station, with those samples that still mean the same."""
        new = Poller(station)
        columns = {self._station.signal_key(tag): n for n, tag in enumerate(self._station.signals)}
        for column, tag in enumerate(station.signals):
            if (old := columns.get(station.signal_key(tag))) is not None:
                new._raw[column], new._quality[column] = self._raw[old], self._quality[old]
                new._sampled_at[column] = self._sampled_at[old]
                new._window[column] = self._window[old]
        # This one may have been stopped between a request and its reply.
        for endpoint in new._schedules.keys() & self._schedules.keys():
            new._schedules[endpoint].line = self._schedules[endpoint].line
            new._round_began[endpoint] = time.monotonic()
        new._statistics = self._statistics
        return new

    async def run(self, start: float) -> None:
        """Poll once a cycle from `start`, on the monotonic clock, until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            for endpoint in self._schedules:
                tasks.create_task(self._poll(endpoint, start))
            for name, reader in self._readers.items():
                reader.statistics = self._statistics[self._station.ect[name].device]
                tasks.create_task(reader.run(start, self._batches.append))

    async def catch_up(self, patience: float) -> float:
        """Wait for overdue rounds, as long as replies keep coming. Returns for how long."""
        cycle, began, lines = self._station.cycle, time.monotonic(), self._schedules
        while any(self._round_began.get(line, -math.inf) < began - cycle for line in lines):
            await asyncio.sleep(min(cycle / 50, 0.02))
            if time.monotonic() > min(began + patience, self._active_at + cycle / 2):
                break
        return time.monotonic() - began

    def snapshot(self, now: float, time: int, elapsed: float, restart: int = 0) -> Snapshot:
        """The signals as they stand at `now`, on the monotonic clock. It never waits."""
        with np.errstate(all="ignore"):  # A register may hold any bits.
            value = self._raw * self._scale + self._offset
        snapshot = Snapshot(
            time=np.array([time]),
            elapsed=np.array([elapsed]),
            restart=np.array([restart], np.int8),
            value=np.array([value]),
            quality=np.array([self._quality]),
            age=np.array([np.maximum(now - self._sampled_at, 0.0).round(6)]),
            window=np.array([self._window.round(6)]),
            coverage=np.empty((1, 0)),
        )
        self.last_batches, self._batches[:] = self._batches.copy(), []
        self._ect_processor.fill(snapshot, self.last_batches, now)
        return snapshot

    def devices_answering(self) -> dict[str, bool]:
        """For each device that has signals, whether all of them were read at the last attempt."""
        answering = self._devices.copy()
        for column in np.flatnonzero(self._quality != _GOOD).tolist():
            if column in self._device_of:
                answering[self._device_of[column]] = False
        for name, reader in self._readers.items():
            device = self._station.ect[name].device
            answering[device] = answering.get(device, True) and reader.problem is None
        return answering

    def device_statistics(self) -> dict[str, DeviceStatistics]:
        """For each device that has signals. Reads of raw frames count too."""
        return {name: self._statistics[name] for name in self.devices_answering()}

    async def _poll(self, endpoint: Socket | SerialPort, start: float) -> None:
        schedule, overruns = self._schedules[endpoint], 0
        with closing(schedule.line):
            async for tick in ticks(start, self._station.cycle):
                overruns = overruns + 1 if tick.missed else 0
                if overruns == _OVERRUNS_TO_REPORT and schedule.is_all_working():
                    _log.warning(
                        "a line cannot be polled once a cycle; give some signals a poll_period",
                        line=str(endpoint),
                    )
                self._active_at = time.monotonic()
                await schedule.round(tick.due)
                self._round_began[endpoint] = tick.due

    def store(self, block: RegisterBlock, reply: Reply, window: float) -> None:
        if self._reported and (back := [t for t in block.signals if self._reported.pop(t, None)]):
            _log.info("signals are back", device=block.device_name, signals=back)
        words, sampled_at, round_trip = reply
        self._statistics[block.device_name].note_reply(round_trip)
        raws, qualities, times, windows = self._cells
        for column, raw in zip(block.columns, block.numbers(words), strict=True):
            raws[column], qualities[column] = raw, _GOOD
            times[column], windows[column] = sampled_at, window
        self._active_at = time.monotonic()

    def fail(self, block: RegisterBlock, error: ReadError) -> None:
        self._statistics[block.device_name].note_error(error.cause, str(error))

    def hold(self, block: RegisterBlock, error: ReadError) -> None:
        unreported = []
        for tag, column in zip(block.signals, block.columns, strict=True):
            if self._quality[column] == ReadStatus.GOOD:
                self._quality[column] = ReadStatus.HELD
            causes = self._reported.setdefault(tag, set())
            if error.cause not in causes and not (causes and isinstance(error, OutOfStepError)):
                causes.add(error.cause)
                unreported.append(tag)
        if unreported:
            _log.warning(
                "cannot read signals, and will keep trying",
                device=block.device_name,
                signals=unreported,
                reason=str(error),
            )


def _polling_of(station: Station) -> object:
    devices = [(s.device, station.poll_period(tag)) for tag, s in station.registers.items()]
    observed = [signal for signal in station.signals.values() if isinstance(signal, EctSignal)]
    keys = list(map(station.signal_key, station.signals))
    return station.cycle, station.devices, station.ect, keys, devices, observed
