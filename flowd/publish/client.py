"""One MQTT connection: paho's client, driven by the event loop.

aiomqtt would hide the broker's reason codes and limits, and connect in asyncio's shared threads.
"""

import asyncio
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from flowd.publish.failures import BrokerError, Failure
from flowd.publish.window import SendWindow

_HEADER = 10  # The most bytes that a PUBLISH has beside its topic and payload.
_CONNACK, _FIRST_FAILURE = 0x20, 0x80
_REASONS = ReasonCode(PacketTypes.PUBACK).names
Outcome = Callable[[str | None], None]
"""Is given None when the broker has accepted a message, or else its reason."""


class Will(NamedTuple):
    topic: str
    payload: str | bytes
    retain: bool = False


class Greeting(NamedTuple):
    """What a client asks for when it connects."""

    identifier: str
    username: str | None
    password: str | None
    will: Will | None
    keepalive: int
    qos: int
    retain: bool
    mqtt5: bool


class UnansweredPacket(NamedTuple):
    topic: str
    size: int
    sent_at: float
    outcome: Outcome | None


class _Paho(paho.Client):
    """Takes a socket that is connected, and tells of each acknowledgement and answer to a ping."""

    connected: socket.socket
    on_ping_answer: Callable[[], None]
    on_puback: Callable[[int, int], None]

    def _create_socket(self) -> Any:
        return self.connected

    def _handle_pubackcomp(self, cmd: Any) -> MQTTErrorCode:
        # mosquitto gives "Packet too large" here, which the standard does not, and paho rejects.
        packet = self._in_packet["packet"]
        self.on_puback(int.from_bytes(packet[:2]), int.from_bytes(packet[2:3]))
        self._in_packet["packet"], self._in_packet["remaining_length"] = packet[:2], 2
        return super()._handle_pubackcomp(cmd)

    def _handle_pingresp(self) -> MQTTErrorCode:
        self.on_ping_answer()
        return super()._handle_pingresp()


class MqttClient:
    """No call waits for an answer. `changed` is set when one comes, or the connection fails."""

    def __init__(self, greeting: Greeting, patience: float, changed: asyncio.Event) -> None:
        """It fails if an answer is due, and nothing at all comes for `patience` seconds."""
        self.mqtt5, self.qos, self.retain = greeting.mqtt5, greeting.qos, greeting.retain
        self.keepalive, self.largest_packet = greeting.keepalive, 2**28
        self.window, self.longest_wait = SendWindow(0.0), 0.0
        self.on_message: Callable[[str, bytes], None] = lambda *_: None
        self.on_answer: Callable[[], None] = lambda: None
        self._greeting, self._patience, self._changed = greeting, patience, changed
        self._loop = asyncio.get_running_loop()
        self._most_unanswered, self._accepted = 1000, False
        self._error: BrokerError | None = None
        self._unanswered: dict[int, UnansweredPacket] = {}
        # Nothing acknowledges QoS 0, but the answer to a later ping shows that it has been read.
        self._before_next_ping: list[UnansweredPacket] = []
        self._pings: deque[list[UnansweredPacket]] = deque()
        self._sent_at = self.heard_at = self._waiting_since = time.monotonic()
        self._paho = _Paho(
            CallbackAPIVersion.VERSION2,
            greeting.identifier,
            protocol=paho.MQTTv5 if greeting.mqtt5 else paho.MQTTv311,
            reconnect_on_failure=False,
        )

    @property
    def has_room(self) -> bool:
        return self.window.has_room and len(self._unanswered) < self._most_unanswered

    @property
    def oldest_unanswered(self) -> UnansweredPacket | None:
        of_qos_0 = (each for group in (*self._pings, self._before_next_ping) for each in group)
        return next(iter(self._unanswered.values()), None) or next(of_qos_0, None)

    async def open(self, connected: socket.socket) -> None:
        """Returns when the broker has accepted the client. Raises BrokerError."""
        client, greeting, loop = self._paho, self._greeting, self._loop
        client.connected, client.on_ping_answer = connected, self._take_ping_answer
        client.max_inflight_messages = 0  # paho's own limit costs O(n²).
        client.on_connect, client.on_disconnect = self._take_connack, self._take_end
        client.on_puback = self._take_answer
        client.on_subscribe = lambda _, __, id, codes, ___: self._take_answer(id, codes[0].value)
        client.on_message = lambda _, __, message: self.on_message(
            message.topic, bytes(message.payload)
        )
        descriptor = connected.fileno()
        client.on_socket_open = lambda *_: loop.add_reader(descriptor, self._read)
        client.on_socket_close = lambda *_: self._forget(descriptor)
        client.on_socket_register_write = lambda *_: loop.add_writer(descriptor, client.loop_write)
        client.on_socket_unregister_write = lambda *_: self._forget(descriptor, reading=False)
        if greeting.username:
            client.username_pw_set(greeting.username, greeting.password)
        if will := greeting.will:
            client.will_set(will.topic, will.payload, self.qos, will.retain and self.retain)
        client.connect("connected", keepalive=greeting.keepalive)
        self._watch()
        await self.until(lambda: self._accepted)

    def close(self) -> None:
        """Without a goodbye, so that the broker sends the will."""
        self._fail(Failure.CLOSED, "the connection is closed")
        self._paho._sock_close()

    async def say_goodbye(self) -> None:
        await self.until(lambda: self.oldest_unanswered is None)
        self._paho.disconnect()
        self._paho.loop_write()

    def check(self) -> None:
        if self._error:
            raise self._error

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self.check()
            self._changed.clear()
            await self._changed.wait()

    def too_large(self, topic: str, payload: str | bytes) -> str | None:
        """Why the broker would not take it, if so. A payload that is text must be ASCII."""
        if len(payload) + len(topic.encode()) + _HEADER <= self.largest_packet:
            return None
        return f"it takes no packet above {self.largest_packet} bytes; raise its packet size limit"

    def publish(
        self,
        topic: str,
        payload: str | bytes,
        outcome: Outcome | None = None,
        *,
        qos: int = 1,
        retain: bool = False,
    ) -> None:
        """`qos` and `retain` give way to the settings and to the broker's limits."""
        self.check()
        if reason := self.too_large(topic, payload):
            if outcome:
                outcome(reason)
            return
        qos, sent = min(qos, self.qos), self._sending(topic, len(payload), outcome)
        number = self._paho.publish(topic, payload, qos, retain and self.retain).mid
        if qos:
            self._unanswered[number] = sent
            return
        self._await_ping(sent)

    def when_read(self, action: Callable[[], None]) -> None:
        """Have it called once the broker has read all that has been published."""
        self._await_ping(self._sending("", 0, lambda _: action()))

    def subscribe(self, topic: str, outcome: Outcome) -> None:
        self.check()
        sent = self._sending(topic, 0, outcome)
        self._unanswered[self._paho.subscribe(topic, self.qos)[1] or 0] = sent

    def _sending(self, topic: str, size: int, outcome: Outcome | None) -> UnansweredPacket:
        self._note_sending()
        self.window.in_flight += size
        return UnansweredPacket(topic, size, self._sent_at, outcome)

    def _note_sending(self) -> None:
        self._sent_at = time.monotonic()
        if not self._is_waiting:
            self._waiting_since = self._sent_at

    @property
    def _is_waiting(self) -> bool:
        return bool(self._unanswered or self._pings or not self._accepted)

    def _await_ping(self, sent: UnansweredPacket) -> None:
        if not self._before_next_ping:
            self._loop.call_soon(self._ping)
        self._before_next_ping.append(sent)

    def _ping(self) -> None:
        if self._error is None:
            self._note_sending()
            self._pings.append(self._before_next_ping)
            self._before_next_ping = []
            self._paho._send_pingreq()

    def _watch(self) -> None:
        """paho's own keep-alive would end a connection whose ping waits behind other data."""
        if self._error:
            return
        now, patience = time.monotonic(), max(self._patience, 2 * self.longest_wait)
        if self._is_waiting and now - max(self.heard_at, self._waiting_since) > patience:
            self._fail(Failure.SILENT, f"no answer came for {patience:.0f} s")
        elif self._accepted and now - self._sent_at >= 0.9 * self.keepalive:
            self._ping()
        self._loop.call_later(min(self.keepalive / 10, 1.0), self._watch)

    def _read(self) -> None:
        self.heard_at, client = time.monotonic(), self._paho
        try:
            client.loop_read()
            # The event loop cannot see what TLS has decrypted and paho has not yet taken.
            while isinstance(secure := client.socket(), ssl.SSLSocket) and secure.pending():
                client.loop_read()
            is_nonsense = not self._accepted and client._in_packet["command"] not in (0, _CONNACK)
        except Exception:  # paho raises errors of many kinds at bytes that it cannot parse.
            is_nonsense = True
        if is_nonsense:
            self._fail(Failure.CLOSED, "its answer is not MQTT")
            client._sock_close()

    def _forget(self, descriptor: int, *, reading: bool = True) -> None:
        self._loop.remove_writer(descriptor)
        if reading:
            self._loop.remove_reader(descriptor)

    def _take_connack(self, _: Any, __: Any, ___: Any, reason: ReasonCode, stated: Any) -> None:
        if reason.is_failure:
            self._error = BrokerError(Failure.REFUSED, str(reason), reason.value)
        else:
            self._accepted, self.longest_wait = True, time.monotonic() - self._sent_at
            self.window = SendWindow(self.longest_wait)
            self.qos = min(self.qos, getattr(stated, "MaximumQoS", 1))
            self.retain &= bool(getattr(stated, "RetainAvailable", True))
            self.keepalive = getattr(stated, "ServerKeepAlive", 0) or self.keepalive
            self.largest_packet = getattr(stated, "MaximumPacketSize", self.largest_packet)
            self._most_unanswered = min(1000, getattr(stated, "ReceiveMaximum", 0) or 1000)
        self._changed.set()

    def _take_end(self, _: Any, __: Any, flags: Any, reason: ReasonCode, ___: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._fail(Failure.CLOSED, f"it ended the connection: {reason}", reason.value)
        self._fail(Failure.CLOSED, "the connection was closed")

    def _take_answer(self, number: int, code: int) -> None:
        if sent := self._unanswered.pop(number, None):
            reason = next(iter(_REASONS.get(code, [f"reason code {code}"])))
            self._conclude([sent], reason if code >= _FIRST_FAILURE else None)

    def _take_ping_answer(self) -> None:
        if self._pings:
            self._conclude(self._pings.popleft(), None)

    def _conclude(self, answered: list[UnansweredPacket], refusal: str | None) -> None:
        for sent in answered:
            self.longest_wait = max(0.99 * self.longest_wait, self.heard_at - sent.sent_at)
            self.window.answered(sent.size, self.heard_at - sent.sent_at)
            if sent.outcome:
                sent.outcome(refusal)
        self.on_answer()
        self._changed.set()

    def _fail(self, failure: Failure, words: str, code: int = 0) -> None:
        failure = failure if self._accepted else Failure.UNANSWERED
        self._error = self._error or BrokerError(failure, words, code)
        self._changed.set()
