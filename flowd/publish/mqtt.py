"""Empties the outbox into the JSON topics."""

import math
import time

import aiomqtt

from flowd.engine.readings import SCHEMA, to_json
from flowd.publish.connection import BrokerSession, publish_all
from flowd.publish.credentials import Credentials
from flowd.publish.outbox import Outbox, PublicationBatch
from flowd.station.model import Station
from flowd.ticker import being_cancelled

_LARGEST_BATCH = 500  # Messages of the backlog, unless one cycle has more.


class Publisher(BrokerSession):
    def __init__(self, station: Station, credentials: Credentials, outbox: Outbox) -> None:
        assert station.mqtt
        super().__init__(station.mqtt, credentials, f"flowd-{station.name}", outbox)
        self._station = station.name
        self._status_topic = f"flowd/{station.name}/status"

    def _will(self) -> aiomqtt.Will:
        return aiomqtt.Will(self._status_topic, self._offline("lost"), qos=1, retain=True)

    def _start_over(self) -> None:
        self._outbox.start_over()

    async def _converse(self, client: aiomqtt.Client) -> None:
        outbox, pace = self._outbox, _Pace()
        while not being_cancelled():
            self._work.clear()
            if batch := outbox.take_live():
                await _send(client, batch)
            if time.monotonic() > self._finish_by:
                break
            if batch := await outbox.take_entries():
                await _send(client, batch)
            elif batch := await outbox.take_backlog(pace.cycles):
                started = time.monotonic()
                await _send(client, batch)
                pace.learn(len(batch.publications), time.monotonic() - started)
            elif self._work.is_set():
                continue
            elif self._finish_by < math.inf:
                break
            else:
                await self._work.wait()
        if not being_cancelled():
            await client.publish(self._status_topic, self._offline("stopped"), 1, retain=True)
            outbox.settle(time.monotonic())

    def _offline(self, reason: str) -> str:
        return to_json(
            {"schema": SCHEMA, "station": self._station, "online": False, "reason": reason}
        )


class _Pace:
    """Sizes the backlog's batches, so that current readings wait little on a link of any speed."""

    def __init__(self) -> None:
        self.cycles = 1
        self._round_trip = math.inf

    def learn(self, messages: int, seconds: float) -> None:
        self._round_trip = min(self._round_trip, seconds)
        target = max(0.1, 1.5 * self._round_trip)
        if seconds > 2 * target:
            self.cycles = max(1, self.cycles // 2)
        elif seconds < target and 0 < messages <= _LARGEST_BATCH // 2:
            self.cycles = min(2 * self.cycles, _LARGEST_BATCH // 2)


async def _send(client: aiomqtt.Client, batch: PublicationBatch) -> None:
    if batch.publications:
        await publish_all(client, batch.publications)
    batch.acknowledge()
