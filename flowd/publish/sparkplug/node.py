"""The edge node's session: births, data, deaths, and the wait for a primary host."""

import asyncio
import json
import math
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import aiomqtt

from flowd.publish.connection import KEEPALIVE, BrokerSession
from flowd.publish.credentials import Credentials
from flowd.publish.latest import CycleOutput
from flowd.publish.outbox import Outbox
from flowd.publish.sparkplug import metrics
from flowd.publish.sparkplug.wire import REBIRTH, Metric, asks_for_rebirth, encode
from flowd.station.model import Station
from flowd.ticker import being_cancelled

# Nothing is acknowledged at QoS 0. A message counts as delivered once the connection has outlived
# it by more than the keepalive needs to notice a dead one.
_SETTLING_TIME = 2.5 * KEEPALIVE
_READINGS_PER_BATCH = 100
_PAUSE = 0.05  # After a batch of the backlog: a broker drops what a host is too slow for.


class EdgeNode(BrokerSession):
    def __init__(self, station: Station, credentials: Credentials, outbox: Outbox) -> None:
        assert station.mqtt
        assert station.sparkplug
        super().__init__(station.mqtt, credentials, f"flowd-{station.name}-sparkplug", outbox)
        self._settings, self._tracker = station.sparkplug, outbox.to_sparkplug
        self._next_bd_seq = self._bd_seq = self._seq = self._last_cycle = 0
        self._declared: dict[str, dict[str, str]] | None = None
        """Each device's metrics and their units. None until the node is born."""
        self._host_online = self._host_left = self._rebirth_wanted = False
        self._host_time = -math.inf

    def _topic(self, kind: str, *device: str) -> str:
        return "/".join(["spBv1.0", self._settings.group, kind, self._settings.node, *device])

    def _will(self) -> aiomqtt.Will:
        self._bd_seq, now = self._next_bd_seq, _now()
        death = encode(now, None, [Metric("bdSeq", self._bd_seq, now)])
        return aiomqtt.Will(self._topic("NDEATH"), death, qos=1)

    def _start_over(self) -> None:
        self._tracker.start_over()
        self._declared, self._host_online, self._host_left = None, False, False

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            if str(message.topic) == self._topic("NCMD"):
                self._rebirth_wanted |= asks_for_rebirth(message.payload)
            else:
                self._hear_of_host(message.payload)
            self._work.set()

    def _hear_of_host(self, payload: bytes) -> None:
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            state = json.loads(payload)
            if state["timestamp"] >= self._host_time and isinstance(state["online"], bool):
                self._host_left |= self._host_online and not state["online"]
                self._host_time, self._host_online = state["timestamp"], state["online"]

    async def _converse(self, client: aiomqtt.Client) -> None:
        # Only a connection that the broker accepted uses up a number.
        death, host = self._will(), self._settings.primary_host
        self._next_bd_seq = (self._bd_seq + 1) % 256
        await client.subscribe(self._topic("NCMD"), qos=1)
        if host:
            await client.subscribe(f"spBv1.0/STATE/{host}", qos=1)
        while not (being_cancelled() or self._host_left):
            self._work.clear()
            output = self._outbox.latest_readings.latest if self._host_online or not host else None
            if output:
                await self._publish_current(client, output)
            if time.monotonic() > self._finish_by:
                break
            if output and await self._publish_history(client):
                await asyncio.sleep(_PAUSE)
            elif self._finish_by < math.inf:
                break
            else:
                await self._work.wait()
        if not being_cancelled():
            await client.publish(death.topic, death.payload, qos=1)
            if not self._host_left:
                self._tracker.settle(time.monotonic())

    async def _publish_current(self, client: aiomqtt.Client, output: CycleOutput) -> None:
        unborn = self._declared is None or self._rebirth_wanted
        if output.cycle == self._last_cycle and not unborn:
            return
        devices = {name: list(metrics.of_reading(own)) for name, own in output.payloads.items()}
        declared = {name: {m.name: m.unit for m in own} for name, own in devices.items()}
        status = list(metrics.of_status(self._outbox.latest_readings.status, now := _now()))
        for removed in (self._declared or {}).keys() - declared.keys():
            await self._send(client, ["DDEATH", removed], [])
        if unborn or not declared.items() <= (self._declared or {}).items():
            self._seq, self._rebirth_wanted = 0, False
            own = [Metric("bdSeq", self._bd_seq, now), Metric(REBIRTH, False, now)]
            await self._send(client, ["NBIRTH"], own + status)
            kind = "DBIRTH"
        else:
            await self._send(client, ["NDATA"], status)
            kind = "DDATA"
        for name, device in devices.items():
            await self._send(client, [kind, name], device)
        self._declared, self._last_cycle = declared, output.cycle
        self._tracker.unsent.remove(output.cycle, output.cycle)
        self._tracker.acknowledge(output.cycle, output.cycle)
        self._tracker.settle(time.monotonic() - _SETTLING_TIME)

    async def _publish_history(self, client: aiomqtt.Client) -> bool:
        """Whether there was any."""
        declared = self._declared or {}
        most = max(1, _READINGS_PER_BATCH // len(declared))
        if not (batch := await self._outbox.take_cycles(self._tracker, most, self._last_cycle - 1)):
            return False
        history: dict[str, list[Metric]] = defaultdict(list)
        for reading in (json.loads(publication.json) for publication in batch.publications):
            units = declared.get(reading["meter"], {})
            # A host would file a value from before a change of units under the new one.
            fitting = (m for m in metrics.of_reading(reading) if units.get(m.name) == m.unit)
            history[reading["meter"]] += (m._replace(is_historical=True) for m in fitting)
        for name in history.keys() & declared.keys():
            await self._send(client, ["DDATA", name], history[name])
        batch.acknowledge()
        return True

    async def _send(self, client: aiomqtt.Client, to: list[str], content: Iterable[Metric]) -> None:
        payload = encode(_now(), self._seq, content, birth=to[0].endswith("BIRTH"))
        self._seq = (self._seq + 1) % 256
        await client.publish(self._topic(*to), payload)


def _now() -> int:
    return time.time_ns() // 1_000_000
