"""Makes a connection to the broker, in the best version of MQTT that it speaks."""

import asyncio
import socket
import time
from collections.abc import Callable

from flowd.mqtt.client import MqttClient
from flowd.mqtt.credentials import Credentials
from flowd.mqtt.failures import BrokerError, Failure
from flowd.mqtt.packets import Greeting, Will
from flowd.station import MqttSettings
from flowd.threads import WorkerThread

_NO_RETAIN, _NO_QOS = 0x9A, 0x9B
# A wrong password, not authorized, unavailable, busy, banned, and over a quota or a rate.
_WHATEVER_THE_VERSION = {0x86, 0x87, 0x88, 0x89, 0x8A, 0x97, 0x9F}
_AFTER_GREETING = Failure.UNANSWERED, Failure.REFUSED
_LONGEST_STRETCH = 16
# An old broker may misread a greeting of MQTT 5, and wait for more of it. It is given so many
# seconds, and a few times what opening the socket took.
_BRIEF_WAIT = 5.0


class Dialler:
    def __init__(
        self, broker: MqttSettings, identifier: str, changed: asyncio.Event, session_window: int = 0
    ) -> None:
        self._broker, self._identifier, self._changed = broker, identifier, changed
        self._session_window = session_window
        self._thread = WorkerThread("broker")  # A name look-up can hang for minutes.
        self._has_spoken_5, self._is_slow, self._stretch = False, False, 1

    @property
    def _patience(self) -> float:
        return min(max(1.5 * self._broker.keepalive_seconds, 3.0), 60.0) * self._stretch

    async def connect(self, credentials: Credentials, will: Will | None) -> MqttClient:
        """Raises BrokerError."""
        broker = self._broker
        greeting = Greeting(
            self._identifier,
            broker.username,
            credentials.password,
            will,
            broker.keepalive_seconds * (1 if broker.keepalive else self._stretch),
            broker.qos,
            broker.retain,
            mqtt5=broker.protocol != "3.1.1",
            session_window=self._session_window,
        )
        # A cut in the link must not cost the reason codes of a broker that is known to give them.
        doubts, was_hasty = self._has_spoken_5, False
        while True:
            is_brief = greeting.mqtt5 and not (
                self._has_spoken_5 or self._is_slow or broker.protocol == "5"
            )
            try:
                client = await self._attempt(credentials, greeting, is_brief=is_brief)
            except TimeoutError:
                greeting, was_hasty = greeting._replace(mqtt5=False), True
            except BrokerError as error:
                if not greeting.mqtt5 or error.failure not in _AFTER_GREETING:
                    raise
                if error.code == _NO_RETAIN and greeting.retain:
                    greeting = greeting._replace(retain=False)
                elif error.code == _NO_QOS and greeting.qos:
                    greeting = greeting._replace(qos=0)
                elif error.code in _WHATEVER_THE_VERSION or broker.protocol == "5":
                    raise
                elif doubts and error.failure is Failure.UNANSWERED:
                    doubts = False
                else:
                    greeting = greeting._replace(mqtt5=False)
            else:
                if not (was_hasty and client.longest_wait > _BRIEF_WAIT / 2):
                    self._has_spoken_5 = client.mqtt5
                    return client
                client.close()  # It was the link that kept the answer back, so MQTT 5 may yet do.
                greeting, was_hasty, self._is_slow = greeting._replace(mqtt5=True), False, True

    def learn_from(self, client: MqttClient, waited: float) -> None:
        """A link may be too slow to carry one message within the keep-alive, so that stretches.

        When the connection ended, its oldest message had `waited` so long for an answer.
        """
        if waited > client.keepalive:
            self._stretch = min(2 * self._stretch, _LONGEST_STRETCH)
        elif max(waited, client.longest_wait) < client.keepalive / 4:
            self._stretch = max(self._stretch // 2, 1)

    async def _attempt(
        self, credentials: Credentials, greeting: Greeting, *, is_brief: bool
    ) -> MqttClient:
        """Raises TimeoutError if it `is_brief` and the answer does not come soon."""
        began = time.monotonic()
        connected = await self._in_thread(lambda: self._open_socket(credentials))
        client = MqttClient(greeting, self._patience, self._changed)
        try:
            wait = _BRIEF_WAIT + 4 * (time.monotonic() - began)
            async with asyncio.timeout(wait if is_brief else None):
                await client.open(connected)
        except BaseException:
            client.close()
            connected.close()
            raise
        return client

    async def _in_thread(self, work: Callable[[], socket.socket]) -> socket.socket:
        def discard(late: asyncio.Future[socket.socket]) -> None:
            if not (late.cancelled() or late.exception()):
                late.result().close()

        opening = asyncio.ensure_future(self._thread.run(work))
        try:
            return await asyncio.shield(opening)
        except asyncio.CancelledError:
            opening.add_done_callback(discard)
            raise

    def _open_socket(self, credentials: Credentials) -> socket.socket:
        try:
            plain = socket.create_connection(self._broker.address, min(self._patience, 30.0))
        except (OSError, UnicodeError) as error:
            raise BrokerError(Failure.UNREACHABLE, str(error)) from None
        try:
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if credentials.tls is None:
                return plain
            plain.settimeout(max(self._patience, 120.0))  # Certificates are some kilobytes.
            return credentials.tls.wrap_socket(plain, server_hostname=self._broker.host)
        except OSError as error:
            plain.close()
            # A cut in the link is no fault of the certificates, and is soon tried again.
            is_cut = isinstance(error, ConnectionError | TimeoutError) or "EOF" in str(error)
            raise BrokerError(Failure.CUT if is_cut else Failure.TLS, str(error)) from None
