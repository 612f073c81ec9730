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
from flowd.station import SerialPort, Socket, Station

_LONGEST_LONE_BACKOFF = 7.9  # Of a request that gets no reply from a unit that answers others.
_LONG_REST = 60.0
_LEAST_PATIENCE = 0.05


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
        self._now, self._hurried = -math.inf, True

    async def round(self, now: float, hurried: bool = True) -> None:
        """The working reads that are due. Then the others, in the time that the cycle leaves.

        A round that is not `hurried` has all the time that it needs, and no read rests in it.
        """
        self._now, self._hurried = now, hurried
        if not self._has_rested(self._link):
            return
        try:
            some_work, has_trouble = await self._read_working()
            if has_trouble:
                await self._retry(others_work=some_work)
                self._hold_unread()
            self._link.clear()
        except LinkError as error:
            self._link.lengthen(now)
            for unit in self.units.values():
                for read in unit.leaves():
                    if read.read_at != now and self._is_due(read):
                        self._results.hold(read.block, error)

    def is_all_working(self) -> bool:
        return not any(read.error for unit in self.units.values() for read in unit.leaves())

    async def _read_working(self) -> tuple[bool, bool]:
        """Whether any unit works, and so has a claim on the line, and whether any is in trouble."""
        some_work = has_trouble = False
        for unit in self.units.values():
            works = False
            for read in unit.leaves():
                if not read.error:
                    works = True
                    if not unit.backoff.seconds and self._is_due(read):
                        await self._attempt(unit, read)
            some_work = some_work or (works and not unit.backoff.seconds)
            has_trouble = has_trouble or unit.is_in_trouble()
        return some_work, has_trouble

    async def _retry(self, others_work: bool) -> None:
        """Silent units, failed reads and merges, until the next round. At least one is made."""
        end = self._now + self._cycle if self._hurried else math.inf
        queue = self._due_for_retry(only_new=others_work and self._now < self._retries_from)
        is_first, was_unanswered = True, False
        while queue:
            unit, chosen = queue.pop(0)
            if chosen and (unit.backoff.seconds or not chosen.is_in_use()):
                continue
            started, timeout = time.monotonic(), (chosen or unit.roots[0]).block.device.timeout
            if not is_first and started + timeout * was_unanswered > end:
                return
            read = chosen or unit.next_call()
            was_refused = isinstance(read.error, RefusedError) and read.backoff.seconds > 0
            is_merge = bool(read.halves)
            patience = self._patience(unit, timeout, end - started) if others_work else math.inf
            error = await self._attempt(unit, read, patience)
            is_first, was_unanswered = False, was_unanswered or isinstance(error, NoReplyError)
            if error and others_work and (now := time.monotonic()) > end + self._cycle / 2:
                # It has cost the working reads a cycle, and that must be rare.
                self._retries_from = now + min(10 * (now - started), _LONG_REST / 2)
            following = [] if is_merge else read.halves
            if not (chosen or unit.backoff.seconds):  # The unit is back.
                following = [r for r in unit.leaves() if r is not read and self._is_due(r)]
                following.sort(key=lambda each: each.backoff.retry_at)
                is_first = True
            elif was_refused and not (error or is_merge) and self._hurried:
                following = read.ancestors()  # Something has changed, so merging may work now.
            queue[:0] = [(unit, each) for each in following]

    def _due_for_retry(self, only_new: bool) -> list[tuple[UnitReads, BlockRead | None]]:
        """New failures first, and then the longest due. A silent unit comes with no read."""
        waiting: list[tuple[Backoff, UnitReads, BlockRead | None]] = []
        for unit in self.units.values():
            if unit.backoff.seconds:
                waiting.append((unit.backoff, unit, None))
            else:
                reads = unit.reads() if self._hurried else unit.leaves()
                waiting += [(read.backoff, unit, read) for read in reads if read.error]
        waiting.sort(key=lambda each: (not each[0].is_new, each[0].retry_at))
        return [
            (unit, read)
            for backoff, unit, read in waiting
            if self._has_rested(backoff) and (backoff.is_new or not only_new)
        ]

    def _is_due(self, read: BlockRead) -> bool:
        return not self._hurried or read.read_at + read.period <= self._now + self._cycle / 2

    def _has_rested(self, backoff: Backoff) -> bool:
        return not self._hurried or backoff.retry_at <= self._now

    def _patience(self, unit: UnitReads, timeout: float, time_left: float) -> float:
        """A retry waits until the next round is due, and only now and then for a longer timeout."""
        least = _LEAST_PATIENCE
        if unit.calls > 1 and self._now - unit.waited_in_full_at > _LONG_REST:
            unit.waited_in_full_at, least = self._now, timeout
        return max(time_left + self._cycle / 4, least)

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
        read.read_at = self._now
        if read.error:
            read.error, read.halves, read.is_ignored = None, [], False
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
            self._results.hold(read.block, read.error or error)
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
        elif not ((isinstance(error, RefusedError) or read.is_ignored) and read.split(now)):
            read.backoff.lengthen(now, max(longest, _LONGEST_LONE_BACKOFF * read.is_ignored))
            self._results.hold(read.block, error)
            if isinstance(error, NoReplyError) and not read.is_ignored:
                unit.note_silence(error, now, longest)

    def _hold_unread(self) -> None:
        """Each signal that was due and has not been read, with its own reason if it has one."""
        for unit in self.units.values():
            for read in unit.leaves():
                is_refused = isinstance(read.error, RefusedError)
                error = read.error if is_refused else unit.error or read.error
                if error and read.read_at != self._now and self._is_due(read):
                    self._results.hold(read.block, error)
