"""Stores the messages that have come, whether or not the broker is still there."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import islice

import structlog

from flowd.fleet.database import FleetDatabase, UnavailableError
from flowd.fleet.store import FleetStore
from flowd.mqtt import Received
from flowd.threads import WorkerThread

_log = structlog.get_logger()
_LARGEST_BATCH = 2500
_MOST_BYTES_WAITING = 64_000_000
_GATHERING = 0.01  # Seconds. So a trickle of messages does not cost a commit each.
_HOUSEKEEPING_PERIOD = 1.0
_RETRY_AFTER = 1.0


class Intake:
    def __init__(
        self,
        database: FleetDatabase,
        store: FleetStore,
        on_progress: Callable[[Sequence[Received]], None],
    ) -> None:
        """`on_progress` is given the messages of each commit, and none at other news."""
        self._database = database
        self._store = store
        self._on_progress = on_progress
        self._waiting = deque[Received]()
        self._bytes_waiting = 0
        self._work = asyncio.Event()
        self._thread = WorkerThread("database")
        self.received = 0
        self.stored = 0
        self.collectors_running = database.collectors_running()
        self.problem: str | None = None

    @property
    def has_room(self) -> bool:
        return self._bytes_waiting < _MOST_BYTES_WAITING

    def add(self, messages: Sequence[Received]) -> None:
        self._waiting += messages
        self._bytes_waiting += _size(messages)
        self.received += len(messages)
        self._work.set()

    def forget_packet_ids(self) -> None:
        """On a new connection the old ids would acknowledge other messages. What waits is still
        stored, since a broker that has crashed will not send it again."""
        self._waiting = deque(each._replace(packet_id=0) for each in self._waiting)

    async def run(self) -> None:
        kept_house_at = time.monotonic()
        while True:
            self._work.clear()
            if self._waiting:
                await self._store_a_batch()
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_HOUSEKEEPING_PERIOD):
                        await self._work.wait()
                await asyncio.sleep(_GATHERING)
            if time.monotonic() - kept_house_at >= _HOUSEKEEPING_PERIOD:
                with suppress(UnavailableError):  # The next batch reports it, if it lasts.
                    await self._thread.run(self._keep_house)
                kept_house_at = time.monotonic()
                self._on_progress([])

    async def finish(self) -> None:
        """Returns when the database is no longer in use, after `run` has been cancelled."""
        await self._thread.run(self._database.close)

    async def _store_a_batch(self) -> None:
        batch = list(islice(self._waiting, _LARGEST_BATCH))
        try:
            await self._thread.run(self._store.store, batch)
        except UnavailableError as error:
            if str(error) != self.problem:
                _log.warning("no database; the broker keeps the messages", reason=str(error))
            self.problem = str(error)
            self._on_progress([])
            await asyncio.sleep(_RETRY_AFTER)
            return
        if self.problem:
            _log.info("the database is back")
        self.problem = None
        self.stored += len(batch)
        self._bytes_waiting -= _size(batch)
        self._on_progress([self._waiting.popleft() for _ in batch])

    def _keep_house(self) -> None:
        with self._database.transaction():
            self.collectors_running = self._database.collectors_running()
        self._store.delete_old_readings()


def _size(messages: Iterable[Received]) -> int:
    return sum(len(each.payload) for each in messages)
