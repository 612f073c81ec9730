"""Reads the backlog beside a session, so that records and current readings need not wait for it."""

import asyncio

from flowd.publish.outbox.delivery import CycleTracker
from flowd.publish.outbox.outbox import Outbox
from flowd.publish.outbox.parcels import PublicationBatch


class BacklogReader:
    """In a large station, to compute an old cycle again can take many seconds."""

    def __init__(self, outbox: Outbox, tracker: CycleTracker, ready: asyncio.Event) -> None:
        self._outbox = outbox
        self._tracker = tracker
        self._ready = ready
        self._reading: asyncio.Task[PublicationBatch | None] | None = None

    @property
    def is_busy(self) -> bool:
        return self._reading is not None

    def take(self, most_readings: int) -> PublicationBatch | None:
        """The batch that has been read. Without one, a read begins, and sets `ready` at its end."""
        if reading := self._reading:
            self._reading = None if reading.done() else reading
            return reading.result() if reading.done() else None
        if self._outbox.has_backlog(self._tracker):
            self._reading = asyncio.create_task(
                self._outbox.take_cycles(self._tracker, most_readings)
            )
            self._reading.add_done_callback(lambda _: self._ready.set())
        return None

    def abandon(self) -> None:
        """Drops the read in progress, because the tracker starts over."""
        if self._reading:
            self._reading.cancel()
            self._reading = None
