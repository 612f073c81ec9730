"""Keeps the latest sample of every signal. Each line is polled by its own task."""

import asyncio
import math
from collections import Counter, defaultdict
from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np
import structlog

from flowd.acquire.line import BadAddressError, Line, NoReplyError, ReadError, Reply
from flowd.acquire.registers import RegisterBlock, marker, merge
from flowd.acquire.rings import RingReader
from flowd.engine.snapshot import ReadStatus, Snapshot
from flowd.engine.windows import EctProcessor, FrameBatch
from flowd.station.devices import SerialPort, Socket
from flowd.station.model import Station
from flowd.station.signals import EctSignal
from flowd.ticker import ticks

_log = structlog.get_logger()
_FIRST_BACKOFF = 0.25
_LONGEST_BACKOFF = 1.9  # Just under two usual cycles, so that a device is soon missed and found.


@dataclass(eq=False)
class _Read:
    block: RegisterBlock
    backoff: float = 0.0
    """Zero unless its last attempt failed."""
    retry_at: float = -math.inf
    quickest_trip: float = math.inf

    def window(self, round_trip: float) -> float:
        """A steady delay cancels between two samples. The excess may have been on either leg."""
        quickest, self.quickest_trip = self.quickest_trip, min(self.quickest_trip, round_trip)
        return round(min(abs(round_trip - quickest), round_trip), 6)


class Poller:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._column = {tag: index for index, tag in enumerate(station.signals)}
        self._value = np.full(len(station.signals), np.nan)
        self._quality = np.full(len(station.signals), ReadStatus.BAD, np.int8)
        self._sampled_at = np.full(len(station.signals), np.inf)
        self._window = np.zeros(len(station.signals))
        self._may_reply_late: set[str] = set()
        self._timeouts: Counter[str] = Counter()
        self._reads: dict[Socket | SerialPort, list[_Read]] = defaultdict(list)
        for block in merge(station.registers.items()):
            self._reads[station.devices[block.device].url].append(_Read(block))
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
        columns = {self._station.signal_key(tag): index for tag, index in self._column.items()}
        for tag, column in new._column.items():
            if (old := columns.get(station.signal_key(tag))) is not None:
                new._value[column], new._quality[column] = self._value[old], self._quality[old]
                new._sampled_at[column] = self._sampled_at[old]
                new._window[column] = self._window[old]
        # This one may have been stopped between a request and its reply.
        new._may_reply_late = {n for n, device in station.devices.items() if device.url.rtu_frames}
        return new

    async def run(self, start: float) -> None:
        """Poll once a cycle from `start`, on the monotonic clock, until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            for endpoint, reads in self._reads.items():
                tasks.create_task(self._poll(Line(endpoint), reads, start))
            for reader in self._readers.values():
                tasks.create_task(reader.run(start, self._batches.append))

    def snapshot(self, now: float, time: int, elapsed: float, restart: int = 0) -> Snapshot:
        """The signals as they stand at `now`, on the monotonic clock. It never waits."""
        snapshot = Snapshot(
            time=np.array([time]),
            elapsed=np.array([elapsed]),
            restart=np.array([restart], np.int8),
            value=np.array([self._value]),
            quality=np.array([self._quality]),
            age=np.array([np.maximum(now - self._sampled_at, 0.0).round(6)]),
            window=np.array([self._window]),
            coverage=np.empty((1, 0)),
        )
        self.last_batches, self._batches[:] = self._batches.copy(), []
        self._ect_processor.fill(snapshot, self.last_batches, now)
        return snapshot

    def devices_answering(self) -> dict[str, bool]:
        """For each device that has signals, whether all of them were read at the last attempt."""
        answering: dict[str, bool] = {}
        is_good = (self._quality == ReadStatus.GOOD).tolist()
        for tag, signal in self._station.registers.items():
            good = is_good[self._column[tag]]
            answering[signal.device] = answering.get(signal.device, True) and good
        for name, reader in self._readers.items():
            device = self._station.ect[name].device
            answering[device] = answering.get(device, True) and reader.problem is None
        return answering

    async def _poll(self, line: Line, reads: list[_Read], start: float) -> None:
        with closing(line):
            async for tick in ticks(start, self._station.cycle):
                await self._round(line, reads, tick.due)

    async def _round(self, line: Line, reads: list[_Read], now: float) -> None:
        """The working reads first. Then the failed ones, until one of them costs a timeout."""
        working = [read for read in reads if not read.backoff]
        retries = [read for read in reads if read.backoff and read.retry_at <= now]
        queue = working + sorted(retries, key=lambda read: read.retry_at)
        resting: set[str] = set()
        timed_out = False
        while queue:
            read = queue.pop(0)
            device = read.block.device
            if device in resting or (read.backoff and timed_out and working):
                self._hold(read)
                continue
            try:
                reply = await self._ask(line, read.block)
            except NoReplyError as error:
                resting.add(device)
                timed_out = True
                self._fail(read, error, now)
            except ReadError as error:
                if isinstance(error, BadAddressError) and len(read.block.signals) > 1:
                    # A hole between signals, or one wrong address, must not cost the others.
                    halves = [_Read(half) for half in read.block.halves()]
                    reads[reads.index(read) : reads.index(read) + 1] = queue[:0] = halves
                else:
                    self._fail(read, error, now)
            else:
                if reply is None:
                    resting.add(device)
                    self._hold(read)
                else:
                    self._store(read, reply)

    async def _ask(self, line: Line, block: RegisterBlock) -> Reply | None:
        """The reply, or None if the device's turn went on getting it back in step.

        An RTU reply does not say which request it answers, but a device answers in order. So after
        a timeout it is asked for nothing but a marker, and once that is answered, the late reply
        has passed. It then rests for the round, while replies to earlier markers drain away.
        """
        name = block.device
        device = self._station.devices[name]
        if name in self._may_reply_late:
            blocks = [read.block for read in self._reads[device.url] if read.block.device == name]
            with suppress(BadAddressError):  # A refusal is an answer too.
                await line.read(device, marker(blocks, self._timeouts[name]))
            self._may_reply_late.remove(name)
            return None
        try:
            return await line.read(device, block.request)
        except NoReplyError:
            if device.url.rtu_frames:
                self._may_reply_late.add(name)
                self._timeouts[name] += 1
            raise

    def _store(self, read: _Read, reply: Reply) -> None:
        if read.backoff:
            _log.info("signals are back", device=read.block.device, signals=[*read.block.signals])
        read.backoff = 0.0
        columns = np.array([self._column[tag] for tag in read.block.signals])
        self._value[columns] = read.block.values(reply.words)
        self._quality[columns] = ReadStatus.GOOD
        self._sampled_at[columns] = reply.sampled_at
        self._window[columns] = read.window(reply.round_trip)

    def _fail(self, read: _Read, error: ReadError, now: float) -> None:
        if not read.backoff:
            _log.warning(
                "cannot read signals, and will keep trying",
                device=read.block.device,
                signals=[*read.block.signals],
                reason=str(error),
            )
        read.backoff = min(2 * read.backoff or _FIRST_BACKOFF, _LONGEST_BACKOFF)
        read.retry_at = now + read.backoff
        self._hold(read)

    def _hold(self, read: _Read) -> None:
        for tag in read.block.signals:
            if self._quality[self._column[tag]] == ReadStatus.GOOD:
                self._quality[self._column[tag]] = ReadStatus.HELD


def _polling_of(station: Station) -> object:
    devices = [signal.device for signal in station.registers.values()]
    observed = [signal for signal in station.signals.values() if isinstance(signal, EctSignal)]
    keys = list(map(station.signal_key, station.signals))
    return station.cycle, station.devices, station.ect, keys, devices, observed
