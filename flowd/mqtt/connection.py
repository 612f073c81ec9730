"""A connection to the MQTT broker that is made again whenever it is lost."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from contextlib import closing, suppress

import structlog

from flowd.mqtt.client import MqttClient
from flowd.mqtt.credentials import Credentials
from flowd.mqtt.dialling import Dialler
from flowd.mqtt.failures import FOR_A_STATION, BrokerBackoff, BrokerError
from flowd.mqtt.packets import Will
from flowd.pace import Pace
from flowd.station import MqttSettings
from flowd.ticker import being_cancelled


class BrokerSession(ABC):
    """One kind of conversation with the broker."""

    _ADVICE, _WITHOUT_BROKER = FOR_A_STATION, "no broker; readings are kept for it"

    def __init__(
        self,
        broker: MqttSettings,
        credentials: Credentials,
        identifier: str,
        session_window: int = 0,
    ) -> None:
        """With a `session_window`, the broker keeps the session. See `Greeting`."""
        self._broker, self._credentials = broker, credentials
        self._finish_by = math.inf
        self.work, self._retry = asyncio.Event(), asyncio.Event()
        self._dialler = Dialler(broker, identifier, self.work, session_window)
        self._backoff = BrokerBackoff(tls=broker.tls, publish_period=broker.publish_period)
        self._log = structlog.get_logger().bind(
            broker="{}:{}".format(*broker.address), client=identifier
        )
        self._pace = Pace()
        self.problem: str | None = "not connected yet"

    @property
    @abstractmethod
    def refused(self) -> dict[str, str]:
        """By topic, the cause."""

    def renew(self, credentials: Credentials) -> None:
        """Someone may have mended the fault, so a connection that is down is tried at once."""
        self._credentials = credentials
        self._backoff.reset()
        self._retry.set()

    def finish(self, within: float) -> None:
        """Have `run` deliver what it can, say goodbye, and return."""
        self._finish_by = time.monotonic() + within
        self.work.set()
        self._retry.set()

    async def run(self) -> None:
        while self._finish_by == math.inf and not being_cancelled():
            self._retry.clear()
            began = math.inf
            try:
                with closing(
                    await self._dialler.connect(self._credentials, self._will())
                ) as client:
                    began, self.problem = time.monotonic(), None
                    await self._use(client)
            except BrokerError as error:
                delay = self._backoff.after(error, time.monotonic() - began)
                self._note_failure(self._backoff.explain(error, self._ADVICE))
                with suppress(TimeoutError):
                    async with asyncio.timeout(delay):
                        await self._retry.wait()

    @abstractmethod
    def _will(self) -> Will | None: ...

    @abstractmethod
    async def _converse(self, client: MqttClient) -> None:
        """Until it is time to finish, or to begin a new connection."""

    @abstractmethod
    def _start_over(self, client: MqttClient, error: BrokerError | None) -> None:
        """The connection is gone, so all that may not have arrived goes again."""

    def _note_failure(self, problem: str) -> None:
        if problem != self.problem:
            self._log.warning(self._WITHOUT_BROKER, reason=problem)
        self.problem = problem

    async def _use(self, client: MqttClient) -> None:
        protocol, failure = "5" if client.mqtt5 else "3.1.1", None
        self._log.info("connected to the broker", protocol=protocol)
        if client.retain != self._broker.retain:
            self._log.warning("the broker cannot retain, as if mqtt.retain were false")
        if client.qos != self._broker.qos:
            self._log.warning("the broker acknowledges nothing, as if mqtt.qos were 0")
        try:
            await self._converse(client)
            await client.say_goodbye()
        except BrokerError as error:
            failure, oldest = error, client.oldest_unanswered
            self._dialler.learn_from(client, time.monotonic() - oldest.sent_at if oldest else 0.0)
            raise
        finally:
            self._start_over(client, failure)
