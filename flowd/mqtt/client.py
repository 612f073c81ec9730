"""One MQTT connection, driven by the event loop."""

import asyncio
import socket
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from flowd.mqtt import packets
from flowd.mqtt.failures import BrokerError, Failure
from flowd.mqtt.packets import FIRST_FAILURE, Greeting, PacketType, Received
from flowd.mqtt.stream import SocketStream
from flowd.mqtt.window import SendWindow

_HEADER = 10  # The most bytes that a PUBLISH has beside its topic and payload.
_MOST_UNANSWERED = 1000
Outcome = Callable[[str | None], None]
"""Is given None when the broker has accepted a message, or else its reason."""


@dataclass(slots=True)
class UnansweredPacket:
    topic: str
    size: int
    sent_at: float
    outcome: Outcome | None


class MqttClient:
    """No call waits for an answer. `changed` is set when one comes, or the connection fails."""

    def __init__(self, greeting: Greeting, patience: float, changed: asyncio.Event) -> None:
        """It fails if an answer is due, and nothing at all comes for `patience` seconds."""
        self.mqtt5, self.qos, self.retain = greeting.mqtt5, greeting.qos, greeting.retain
        self.keepalive, self.largest_packet = greeting.keepalive, 2**28
        self.window, self.longest_wait = SendWindow(0.0), 0.0
        self.has_session = False
        """Whether the broker has kept one from an earlier connection."""
        self.on_answer: Callable[[], None] = lambda: None
        self._greeting, self._patience, self._changed = greeting, patience, changed
        self._loop, self._splitter = asyncio.get_running_loop(), packets.Splitter()
        self._stream: SocketStream
        self._most_unanswered, self._accepted, self._is_reading = _MOST_UNANSWERED, False, True
        self._error: BrokerError | None = None
        self._unanswered: dict[int, UnansweredPacket] = {}
        self._number = 0
        self._inbox: list[Received] = []
        # Nothing acknowledges QoS 0, but the answer to a later ping shows that it has been read.
        self._before_next_ping: list[UnansweredPacket] = []
        self._pings: deque[list[UnansweredPacket]] = deque()
        self._sent_at = self.heard_at = self._waiting_since = time.monotonic()

    @property
    def has_room(self) -> bool:
        return len(self._unanswered) < self._most_unanswered and self.window.has_room

    @property
    def oldest_unanswered(self) -> UnansweredPacket | None:
        of_qos_0 = (each for group in (*self._pings, self._before_next_ping) for each in group)
        return next(iter(self._unanswered.values()), None) or next(of_qos_0, None)

    async def open(self, connected: socket.socket) -> None:
        """Returns when the broker has accepted the client. Raises BrokerError."""
        self._stream = SocketStream(connected, self._read)
        self._stream.write(packets.connect(self._greeting))
        self._watch()
        await self.until(lambda: self._accepted)

    def close(self) -> None:
        """Without a goodbye, so that the broker sends the will."""
        self._fail(Failure.CLOSED, "the connection is closed")
        self._stream.close()

    async def say_goodbye(self) -> None:
        await self.until(lambda: self.oldest_unanswered is None)
        self._stream.write(packets.GOODBYE)
        self._stream.flush()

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
        sent = self._sending(topic, len(payload), outcome)
        data = payload.encode() if isinstance(payload, str) else payload
        number, retain = self._numbered(sent) if qos and self.qos else 0, retain and self.retain
        self._stream.write(packets.publish(topic.encode(), data, number, retain, self.mqtt5))
        if not number:
            self._await_ping(sent)

    def when_read(self, action: Callable[[], None]) -> None:
        """Have it called once the broker has read all that has been sent."""
        self._await_ping(self._sending("", 0, lambda _: action()))

    def subscribe(self, topic: str, outcome: Outcome) -> None:
        self.check()
        number = self._numbered(self._sending(topic, 0, outcome))
        self._stream.write(packets.subscribe(topic, self.qos, number, self.mqtt5))

    def unsubscribe(self, topic: str) -> None:
        self.check()
        number = self._numbered(self._sending(topic, 0, None))
        self._stream.write(packets.unsubscribe(topic, number, self.mqtt5))

    def take_messages(self) -> list[Received]:
        """Those that have come. The taker must `acknowledge` them."""
        messages, self._inbox = self._inbox, []
        return messages

    def acknowledge(self, messages: Iterable[Received]) -> None:
        self._stream.write(packets.acknowledge(each.number for each in messages))

    def set_reading(self, is_wanted: bool) -> None:
        """While it does not read, the broker's silence is no fault."""
        if is_wanted != self._is_reading:
            self._is_reading, self.heard_at = is_wanted, time.monotonic()
            (self._stream.resume_reading if is_wanted else self._stream.pause_reading)()

    def _numbered(self, sent: UnansweredPacket) -> int:
        number = self._number % 0xFFFF + 1
        while number in self._unanswered:
            number = number % 0xFFFF + 1
        self._number, self._unanswered[number] = number, sent
        return number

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
            self._stream.write(packets.PING)

    def _watch(self) -> None:
        """Any byte from the broker counts, since a ping may wait long behind other data."""
        if self._error:
            return
        now, patience = time.monotonic(), max(self._patience, 2 * self.longest_wait)
        is_silent = now - max(self.heard_at, self._waiting_since) > patience
        if self._is_waiting and self._is_reading and is_silent:
            self._fail(Failure.SILENT, f"no answer came for {patience:.0f} s")
        elif self._accepted and now - self._sent_at >= 0.9 * self.keepalive:
            self._ping()
        self._loop.call_later(min(self.keepalive / 10, 1.0), self._watch)

    def _read(self, data: bytes) -> None:
        if not data:
            self._fail(Failure.CLOSED, "the connection was closed")
            return
        self.heard_at = time.monotonic()
        try:
            for packet in self._splitter.feed(data):
                self._take(*packet)
            if not self._accepted and self._splitter.unfinished[:1] not in (b"", b"\x20"):
                raise ValueError("it is no CONNACK")
        except (ValueError, IndexError):
            self._fail(Failure.CLOSED, "its answer is not MQTT")
            self._stream.close()
        self.on_answer()
        self._changed.set()

    def _take(self, first: int, body: bytes, left_off: int) -> None:
        """Raises ValueError or IndexError at nonsense."""
        kind = first >> 4
        if kind == PacketType.PUBACK and self._accepted:
            self._take_answer(body, body[2] if len(body) > 2 else 0)
        elif (kind == PacketType.CONNACK) == self._accepted:
            raise ValueError("a CONNACK comes first, and once")
        elif kind == PacketType.PUBLISH:
            self._inbox.append(packets.read_publish(first, body, left_off, self.mqtt5))
        elif kind == PacketType.PINGRESP:
            for sent in self._pings.popleft() if self._pings else ():
                self._conclude(sent, None)
        elif kind in (PacketType.SUBACK, PacketType.UNSUBACK):
            self._take_answer(body, body[-1] if len(body) > 2 else 0)
        elif kind == PacketType.CONNACK:
            self._take_connack(body)
        elif kind == PacketType.DISCONNECT:
            code = body[0] if body else 0
            self._fail(Failure.CLOSED, f"it ended the connection: {packets.reason(code)}", code)
        else:
            raise ValueError("no broker sends this")

    def _take_connack(self, body: bytes) -> None:
        code, stated = packets.read_connack(body, self.mqtt5)
        if code:
            self._error = BrokerError(Failure.REFUSED, packets.reason(code), code)
            return
        self._accepted, self.longest_wait = True, time.monotonic() - self._sent_at
        self.window, self.has_session = SendWindow(self.longest_wait), bool(body[0] & 1)
        self.qos = min(self.qos, stated.get("MaximumQoS", 1))
        self.retain &= bool(stated.get("RetainAvailable", True))
        self.keepalive = stated.get("ServerKeepAlive") or self.keepalive
        self.largest_packet = stated.get("MaximumPacketSize", self.largest_packet)
        self._most_unanswered = min(_MOST_UNANSWERED, stated.get("ReceiveMaximum") or 0xFFFF)

    def _take_answer(self, body: bytes, code: int) -> None:
        if sent := self._unanswered.pop(body[0] << 8 | body[1], None):
            self._conclude(sent, packets.reason(code) if code >= FIRST_FAILURE else None)

    def _conclude(self, sent: UnansweredPacket, refusal: str | None) -> None:
        waited = self.heard_at - sent.sent_at
        self.longest_wait = max(0.99 * self.longest_wait, waited)
        self.window.answered(sent.size, waited)
        if sent.outcome:
            sent.outcome(refusal)

    def _fail(self, failure: Failure, words: str, code: int = 0) -> None:
        failure = failure if self._accepted else Failure.UNANSWERED
        self._error = self._error or BrokerError(failure, words, code)
        self._changed.set()
