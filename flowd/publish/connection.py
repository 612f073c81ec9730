"""A connection to the MQTT broker that is made again whenever it is lost."""

import asyncio
import math
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import aiomqtt
import structlog

from flowd.publish.credentials import Credentials
from flowd.publish.outbox import Outbox, Publication
from flowd.station.publishing import MqttSettings
from flowd.ticker import being_cancelled

KEEPALIVE = 10
_TIMEOUT = 5.0
_FIRST_BACKOFF, _LONGEST_BACKOFF = 0.25, 2.0
_CAUSES = {
    "mismatch": "its certificate is for another name; set mqtt.host to that name",
    "expired": "a certificate has expired; renew it, or set this machine's clock",
    "certificate verify failed": "its certificate is not trusted; name its issuer in mqtt.ca_file",
    "not authorized": "it refuses the user or the password; check mqtt.username and its password",
    "user name or password": "it refuses the user or the password; check both",
}
_SILENCES = ("operation timed out", "ssl", "reset", "broken pipe")
_AFTER_TLS = (
    "it ends the connection unanswered, as when it refuses a client's certificate; check "
    "mqtt.cert_file, and that this port is the one for TLS"
)


async def publish_all(client: aiomqtt.Client, publications: Sequence[Publication]) -> None:
    """At QoS 1. It returns when the broker has acknowledged each, or raises MqttError."""
    *others, last = publications
    # aiomqtt would spend a task and a timer on each, which doubles the cost.
    receipts = [client._client.publish(topic, json, 1, retain) for topic, json, retain in others]
    await client.publish(last.topic, last.json, qos=1, retain=last.retain)
    deadline = time.monotonic() + _TIMEOUT
    # MQTT has a broker acknowledge in order, so this waits only for one that does not.
    while not all(each.rc == 0 and each.is_published() for each in receipts):
        if time.monotonic() > deadline:
            raise aiomqtt.MqttError("Operation timed out")
        await asyncio.sleep(0.01)


class BrokerSession(ABC):
    """One kind of conversation with the broker."""

    def __init__(
        self, broker: MqttSettings, credentials: Credentials, identifier: str, outbox: Outbox
    ) -> None:
        self._broker, self.credentials, self._identifier = broker, credentials, identifier
        self._outbox = outbox
        self._finish_by = math.inf
        self._work = asyncio.Event()
        self._log = structlog.get_logger().bind(
            broker="{}:{}".format(*broker.address), client=identifier
        )
        self.problem: str | None = "not connected yet"

    def finish(self, within: float) -> None:
        """Have `run` deliver what it can, say goodbye, and return."""
        self._finish_by = time.monotonic() + within
        self._work.set()

    async def run(self) -> None:
        backoff, reported = 0.0, None
        while self._finish_by == math.inf and not being_cancelled():
            try:
                async with self._connection() as client, asyncio.TaskGroup() as tasks:
                    self._log.info("connected to the broker")
                    backoff, self.problem, reported = 0.0, None, None
                    # A publish would wait out its timeout. This knows of a lost broker at once.
                    listener = tasks.create_task(self._listen(client))
                    with self._outbox.waking(self._work):
                        await self._converse(client)
                    listener.cancel()
            except* aiomqtt.MqttError as errors:
                self.problem = self._explain(str(errors.exceptions[0]))
                if self.problem != reported:
                    self._log.warning("no broker; readings are kept for it", reason=self.problem)
                reported = self.problem
                backoff = min(2 * backoff or _FIRST_BACKOFF, _LONGEST_BACKOFF)
                await asyncio.sleep(backoff)

    @abstractmethod
    def _will(self) -> aiomqtt.Will: ...

    @abstractmethod
    async def _converse(self, client: aiomqtt.Client) -> None:
        """Until it is time to finish, or to begin a new connection."""

    @abstractmethod
    def _start_over(self) -> None:
        """The connection is gone, so all that may not have arrived goes again."""

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for _ in client.messages:
            pass

    def _explain(self, error: str) -> str:
        cause = next((text for sign, text in _CAUSES.items() if sign in error.lower()), None)
        # With no problem so far, the connection had been accepted.
        unanswered = self.problem and any(sign in error.lower() for sign in _SILENCES)
        if self._broker.tls and unanswered:
            cause = cause or _AFTER_TLS
        return f"{cause} ({error})" if cause else error

    @asynccontextmanager
    async def _connection(self) -> AsyncIterator[aiomqtt.Client]:
        # A client that is used again resends old messages, which would set `seq` back.
        client = aiomqtt.Client(
            *self._broker.address,
            identifier=self._identifier,
            username=self._broker.username,
            password=self.credentials.password,
            tls_context=self.credentials.tls,
            will=self._will(),
            keepalive=KEEPALIVE,
            timeout=_TIMEOUT,
            max_inflight_messages=0,  # One batch is in flight. paho's own limit costs O(n²).
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        try:
            await client.__aenter__()
            yield client
            await client.__aexit__(None, None, None)
        finally:
            self._start_over()
            # After a failure, cut the socket without a goodbye, so that the broker sends the will.
            # aiomqtt has no call for that, and leaks the socket of a connect that timed out.
            client._client._sock_close()
