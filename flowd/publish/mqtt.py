"""Empties the outbox into an MQTT broker, and finds the broker again when it is lost."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiomqtt
import structlog

from flowd.engine.readings import SCHEMA, to_json
from flowd.publish.outbox import Outbox, Reading
from flowd.station.settings import MqttSettings
from flowd.ticker import being_cancelled

_log = structlog.get_logger()
_WINDOW = 100  # Messages awaiting acknowledgement.
_KEEPALIVE = 10
_TIMEOUT = 5.0
_FIRST_BACKOFF, _LONGEST_BACKOFF = 0.25, 2.0


class Publisher:
    def __init__(self, broker: MqttSettings, station: str, outbox: Outbox) -> None:
        self._broker = broker
        self._station = station
        self._outbox = outbox
        self._status_topic = f"flowd/{station}/status"
        self._finishing = False
        self._log = _log.bind(broker=f"{broker.host}:{broker.port}")

    def finish(self) -> None:
        """Have `run` deliver what it can, say that the station is offline, and return."""
        self._finishing = True
        self._outbox.changed.set()

    async def run(self) -> None:
        backoff = 0.0
        while not (self._finishing or being_cancelled()):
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
            # After a failure, cut the socket without a goodbye, so that the broker sends the will.
            # aiomqtt has no call for that, and leaks the socket of a connect that timed out.
            client._client._sock_close()

    async def _deliver(self, client: aiomqtt.Client) -> None:
        outbox = self._outbox
        while not being_cancelled():
            outbox.changed.clear()
            if readings := outbox.take_current():
                await self._send(client, readings, "reading", retain=True)
            if status := outbox.status:
                outbox.status = None
                await client.publish(self._status_topic, status, qos=1, retain=True)
            if readings := outbox.take_backlog(_WINDOW):
                await self._send(client, readings, "backlog", retain=False)
            elif self._finishing and not len(outbox):
                await client.publish(self._status_topic, self._offline("stopped"), 1, retain=True)
                return
            else:
                await outbox.changed.wait()

    async def _send(
        self, client: aiomqtt.Client, readings: list[Reading], leaf: str, *, retain: bool
    ) -> None:
        try:
            while readings:
                outcomes = await asyncio.gather(
                    *(
                        client.publish(f"flowd/{self._station}/{meter}/{leaf}", json, 1, retain)
                        for meter, json in readings[:_WINDOW]
                    ),
                    return_exceptions=True,
                )
                for error in filter(None, outcomes):
                    raise error
                readings = readings[_WINDOW:]
        finally:
            # Without an acknowledgement, a reading may or may not have arrived. It goes again.
            self._outbox.give_back(readings)

    def _offline(self, reason: str) -> str:
        return to_json(
            {"schema": SCHEMA, "station": self._station, "online": False, "reason": reason}
        )


async def _raise_on_disconnection(client: aiomqtt.Client) -> None:
    """A publish that is under way would wait out its timeout. The message loop knows at once."""
    async for _ in client.messages:
        pass
