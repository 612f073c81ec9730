"""Empties the outbox into an MQTT broker, and finds the broker again when it is lost."""

import asyncio
import math
import socket
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiomqtt
import structlog

from flowd.engine.readings import SCHEMA, to_json
from flowd.publish.outbox import Batch, Outbox
from flowd.station.settings import MqttSettings
from flowd.ticker import being_cancelled

_log = structlog.get_logger()
_WINDOW = 500  # Messages awaiting acknowledgement.
_KEEPALIVE = 10
_TIMEOUT = 5.0
_FIRST_BACKOFF, _LONGEST_BACKOFF = 0.25, 2.0


class Publisher:
    def __init__(self, broker: MqttSettings, station: str, outbox: Outbox) -> None:
        self._broker = broker
        self._station = station
        self._outbox = outbox
        self._status_topic = f"flowd/{station}/status"
        self._finish_by = math.inf
        self._log = _log.bind(broker=f"{broker.host}:{broker.port}")

    def finish(self, within: float) -> None:
        """Have `run` deliver what it can, say that the station is offline, and return."""
        self._finish_by = time.monotonic() + within
        self._outbox.changed.set()

    async def run(self) -> None:
        backoff = 0.0
        while self._finish_by == math.inf and not being_cancelled():
            try:
                async with self._connection() as client, asyncio.TaskGroup() as tasks:
                    self._log.info("connected to the broker")
                    backoff = 0.0
                    listener = tasks.create_task(_raise_on_disconnection(client))
                    await self._deliver(client)
                    listener.cancel()
            except* aiomqtt.MqttError as errors:
                if not backoff:
                    reason = str(errors.exceptions[0])
                    self._log.warning("no broker; readings are kept for it", reason=reason)
                backoff = min(2 * backoff or _FIRST_BACKOFF, _LONGEST_BACKOFF)
                await asyncio.sleep(backoff)

    @asynccontextmanager
    async def _connection(self) -> AsyncIterator[aiomqtt.Client]:
        # A client that is used again resends old messages, which would set `seq` back.
        client = aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            identifier=f"flowd-{self._station}",
            will=aiomqtt.Will(self._status_topic, self._offline("lost"), qos=1, retain=True),
            keepalive=_KEEPALIVE,
            timeout=_TIMEOUT,
            max_inflight_messages=_WINDOW,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = _WINDOW
        try:
            await client.__aenter__()
            yield client
            await client.__aexit__(None, None, None)
        finally:
            self._outbox.start_over()
            # After a failure, cut the socket without a goodbye, so that the broker sends the will.
            # aiomqtt has no call for that, and leaks the socket of a connect that timed out.
            client._client._sock_close()

    async def _deliver(self, client: aiomqtt.Client) -> None:
        outbox, pace = self._outbox, _Pace()
        while not being_cancelled():
            outbox.changed.clear()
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
            elif outbox.changed.is_set():
                continue
            elif self._finish_by < math.inf:
                break
            else:
                await outbox.changed.wait()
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
        elif seconds < target and 0 < messages <= _WINDOW // 2:
            self.cycles = min(2 * self.cycles, _WINDOW // 2)


async def _send(client: aiomqtt.Client, batch: Batch) -> None:
    for start in range(0, len(batch.publications), _WINDOW):
        window = batch.publications[start : start + _WINDOW]
        outcomes = await asyncio.gather(
            *(client.publish(topic, json, qos=1, retain=retain) for topic, json, retain in window),
            return_exceptions=True,
        )
        for error in filter(None, outcomes):
            raise error
    batch.acknowledge()


async def _raise_on_disconnection(client: aiomqtt.Client) -> None:
    """A publish that is under way would wait out its timeout. The message loop knows at once."""
    async for _ in client.messages:
        pass
