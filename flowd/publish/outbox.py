"""The bounded hand-off between the cycle and the broker."""

import asyncio
from collections import deque
from typing import NamedTuple

import structlog

_log = structlog.get_logger()


class Reading(NamedTuple):
    meter: str
    json: str


class Outbox:
    """Holds the latest cycle's readings, and behind them those that missed their cycle."""

    def __init__(self, capacity: int = 64_000_000) -> None:
        """When the backlog exceeds `capacity` bytes, its oldest readings are dropped."""
        self.status: str | None = None
        self.dropped = 0
        self.changed = asyncio.Event()
        self._current: list[Reading] = []
        self._backlog: deque[Reading] = deque()
        self._room = capacity
        self._overflowing = False

    @property
    def backlog(self) -> int:
        return len(self._backlog)

    def __len__(self) -> int:
        return len(self._current) + len(self._backlog)

    def put(self, readings: list[Reading], status: str) -> None:
        """Take a cycle's messages. It never waits."""
        self._backlog.extend(self._current)
        self._account_for(self._current)
        self._current, self.status = readings, status
        self.changed.set()

    def take_current(self) -> list[Reading]:
        readings, self._current = self._current, []
        return readings

    def take_backlog(self, most: int) -> list[Reading]:
        readings = [self._backlog.popleft() for _ in range(min(most, len(self._backlog)))]
        self._room += sum(len(reading.json) for reading in readings)
        self._overflowing &= bool(self._backlog)
        return readings

    def give_back(self, readings: list[Reading]) -> None:
        """Keep readings that were taken, but which the broker may not have."""
        self._backlog.extendleft(reversed(readings))
        self._account_for(readings)

    def _account_for(self, added: list[Reading]) -> None:
        self._room -= sum(len(reading.json) for reading in added)
        if self._room < 0 and not self._overflowing:
            self._overflowing = True
            _log.error("the backlog is full; its oldest readings are being lost")
        while self._room < 0:
            self._room += len(self._backlog.popleft().json)
            self.dropped += 1
