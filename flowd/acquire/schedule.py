"""Decides what one line asks in each round, so that a bad device or register spoils no other."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Protocol

from flowd.acquire.errors import (
    BusyError,
    LinkError,
    NoReplyError,
    OutOfStepError,
    ReadError,
    RefusedError,
)
from flowd.acquire.line import Line, Reply
from flowd.acquire.reads import LONGEST_BACKOFF, Backoff, BlockRead, UnitReads
from flowd.acquire.registers import RegisterBlock, merge
from flowd.station.devices import SerialPort, Socket
from flowd.station.model import Station

_LONGEST_LONE_BACKOFF = 7.9  # Of a request that gets no reply from a unit that answers others.
_LONG_REST = 60.0
_LEAST_PATIENCE = 0.05
_NEW_FAILURE = 0.5  # The backoff after a second failure.


class Results(Protocol):
    def store(self, block: RegisterBlock, reply: Reply, window: float) -> None: ...

    def fail(self, block: RegisterBlock, error: ReadError) -> None:
        """A request has failed. If its signals are the worse for it, `hold` follows."""

    def hold(self, block: RegisterBlock, error: ReadError) -> None:
        """These signals were due, and have no new value."""


def reads_by_endpoint(station: Station) -> dict[Socket | SerialPort, list[BlockRead]]:
    reads = defaultdict(list)
    for block in merge(station):
        period = station.poll_period(next(iter(block.signals)))
        reads[block.device.url].append(BlockRead(block, period))
    return reads


class Schedule:
    def __init__(
        self, line: Line, reads: Iterable[BlockRead], cycle: float, results: Results
    ) -> None:
        self.line, self._cycle, self._results = line, cycle, results
        self.units: dict[int, UnitReads] = defaultdict(UnitReads)
        for read in reads:
            self.units[read.block.device.unit].roots.append(read)
        self._link = Backoff()
        self._retries_from = -math.inf
        self._now = -math.inf

    async def round(self, now: float, hurried: bool = True) -> None:
        """The working reads that are due. Then the others, in the time that the cycle leaves.

        A round that is not `hurried` has all the time that it needs, and no read rests in it.
        """
        self._now = now
        horizon = now if hurried else math.inf
        if self._link.retry_at > horizon:
            return
        try:
            served = False
            for unit in self.units.values():
                served |= await self._read_working(unit, horizon)
            await self._retry(horizon, now + self._cycle if served and hurried else math.inf)
            self._link.clear()
        except LinkError as error:
            self._link.lengthen(now)
            for unit in self.units.values():
                self._hold_all(unit, error, math.inf)

    def is_all_working(self) -> bool:
        return not any(read.error for unit in self.units.values() for read in unit.leaves())

    async def _read_working(self, unit: UnitReads, horizon: float) -> bool:
        """Whether the unit is one that works, and so has a claim on the line."""
        queue = [read for read in unit.leaves() if not read.error]
        works = bool(queue)
        while queue and not unit.backoff.seconds:
            read = queue.pop(0)
            if not read.error and read.due_at <= horizon + self._cycle / 2:
                await self._attempt(unit, read)
                queue[:0] = read.halves
        if unit.backoff.seconds and unit.error:
            self._hold_all(unit, unit.error, horizon)
        return works and not unit.backoff.seconds

    async def _retry(self, horizon: float, end: float) -> None:
        """Silent units, failed reads and merges, the longest due first. At least one is made."""
        queue = self._due_for_retry(horizon, only_new=end < self._retries_from)
        is_first, was_unanswered = True, False
        while queue:
            unit, read = queue.pop(0)
            if read and (unit.backoff.seconds or not read.is_in_use()):
                continue
            if read and read.halves and horizon == math.inf:
                continue
            started = time.monotonic()
            timeout = (read or unit.roots[0]).block.device.timeout
            if not is_first and started + timeout * was_unanswered > end:
                return
            is_call, read = read is None, read or unit.next_call()
            was_refused, had_halves = isinstance(read.error, RefusedError), bool(read.halves)
            error = await self._attempt(unit, read, self._patience(unit, end - started))
            is_first, was_unanswered = False, was_unanswered or isinstance(error, NoReplyError)
            if error and (now := time.monotonic()) > end + self._cycle / 2:
                # It has cost the working reads a cycle, and that must be rare.
                self._retries_from = now + min(10 * (now - started), _LONG_REST / 2)
            following = [] if had_halves else read.halves
            if was_refused and not error and not had_halves:
                following = read.ancestors()  # Something has changed, so merging may work now.
            elif is_call and not unit.backoff.seconds:
                following = [each for each in unit.leaves() if each is not read]
                following = [
                    each for each in following if each.due_at <= self._now + self._cycle / 2
                ]
                following.sort(key=lambda each: each.backoff.retry_at)
                is_first = True
            queue[:0] = [(unit, each) for each in following]

    def _due_for_retry(
        self, horizon: float, only_new: bool
    ) -> list[tuple[UnitReads, BlockRead | None]]:
        """A silent unit stands for itself, with no read."""
        waiting: list[tuple[Backoff, UnitReads, BlockRead | None]] = []
        for unit in self.units.values():
            if unit.backoff.seconds:
                waiting.append((unit.backoff, unit, None))
            else:
                waiting += [(read.backoff, unit, read) for read in unit.reads() if read.error]
        return [
            (unit, read)
            for backoff, unit, read in sorted(waiting, key=lambda each: each[0].retry_at)
            if backoff.retry_at <= horizon and not (only_new and backoff.seconds > _NEW_FAILURE)
        ]

    def _patience(self, unit: UnitReads, time_left: float) -> float:
        """A retry waits until the next round is due, and only now and then for a longer timeout."""
        if unit.calls > 1 and self._now - unit.waited_in_full_at > _LONG_REST:
            unit.waited_in_full_at = self._now
            return math.inf
        return max(time_left + self._cycle / 4, _LEAST_PATIENCE)

    async def _attempt(
        self, unit: UnitReads, read: BlockRead, patience: float = math.inf
    ) -> ReadError | None:
        try:
            reply = await self.line.read(read.block.device, read.block.request, patience)
        except ReadError as error:
            self._results.fail(read.block, error)
            if isinstance(error, LinkError):
                raise
            self._note_failure(unit, read, error)
            return error
        finally:
            for retried in self.line.retried:
                self._results.fail(read.block, retried)
        unit.note_answer()
        read.error, read.halves, read.due_at = None, [], self._now + read.period
        read.is_ignored = False
        read.backoff.clear()
        self._results.store(read.block, reply, read.window(reply.round_trip))
        return None

    def _note_failure(self, unit: UnitReads, read: BlockRead, error: ReadError) -> None:
        now = self._now
        longest = max(LONGEST_BACKOFF, read.period / 2 if read.period > self._cycle else 0)
        if isinstance(error, OutOfStepError):
            # This read is not at fault. One that is never answered may be, and must rest.
            unit.error = error
            unit.backoff.lengthen(now, LONGEST_BACKOFF / 4)
            self._hold_all(unit, error, now)
            for other in unit.reads():
                if other.is_ignored:
                    other.backoff.retry_at = now + _LONG_REST / 2
            return
        if isinstance(error, RefusedError | BusyError):
            unit.note_answer()
        # It has failed twice, and between the two the unit answered something else.
        is_alone = read.error is not None and unit.answers > read.answers_at_failure
        read.error, read.answers_at_failure = error, unit.answers
        read.is_ignored = is_alone and isinstance(error, NoReplyError)
        if read.halves:
            read.put_off_merging(now)
        elif (isinstance(error, RefusedError) or read.is_ignored) and read.split(now):
            if read.is_ignored:
                for half in read.halves:  # They too may cost a timeout, so they wait their turn.
                    half.error, half.answers_at_failure = error, unit.answers - 1
                    self._results.hold(half.block, error)
        else:
            read.backoff.lengthen(now, max(longest, _LONGEST_LONE_BACKOFF * read.is_ignored))
            self._results.hold(read.block, error)
            if isinstance(error, NoReplyError) and not read.is_ignored:
                unit.note_silence(error, now, longest)

    def _hold_all(self, unit: UnitReads, error: ReadError, horizon: float) -> None:
        for read in unit.leaves():
            if read.due_at <= horizon + self._cycle / 2:
                is_refused = isinstance(read.error, RefusedError) and not isinstance(
                    error, LinkError
                )
                self._results.hold(read.block, (is_refused and read.error) or error)
