"""The packets of MQTT 3.1.1 and 5 that flowd uses, after the OASIS standards.

paho's client makes several system calls for each message, which was a third of a large station's
processor time. Its tables of properties and reason codes are used.
"""

import struct
from collections.abc import Iterable, Mapping
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

PING, GOODBYE = b"\xc0\x00", b"\xe0\x00"
FIRST_FAILURE = 0x80
LARGEST_BODY = 4_000_000
"""Of a packet that comes in. The rest of a larger one is passed over."""
_REASONS = ReasonCode(PacketTypes.PUBACK).names
_REFUSALS_OF_3_1_1 = {1: 0x84, 2: 0x85, 3: 0x88, 4: 0x86, 5: 0x87}
_FOR_EVER = 0xFFFFFFFF
_pack_number = struct.Struct(">H").pack


class PacketType(IntEnum):
    CONNACK = 2
    PUBLISH = 3
    PUBACK = 4
    SUBACK = 9
    UNSUBACK = 11
    PINGRESP = 13
    DISCONNECT = 14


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
    session_window: int = 0
    """If not 0, the broker keeps the session, and may send so many unacknowledged messages."""


class Received(NamedTuple):
    topic: str
    payload: bytes
    size: int
    """Of the whole payload, of which only the start is kept if it is very large."""
    number: int
    """By which it is acknowledged. It is 0 at QoS 0."""
    is_retained: bool = False


class Splitter:
    """Cuts a stream into packets: the first byte, the body, and how much of that was left off."""

    def __init__(self) -> None:
        self._pending, self._passing_over = b"", 0

    def feed(self, received: bytes) -> list[tuple[int, bytes, int]]:
        """Raises ValueError at bytes that are no MQTT."""
        data, at, packets = self._pending + received, self._passing_over, []
        while at + 1 < len(data):
            size, start = data[at + 1], at + 2
            if size > 0x7F:  # Acknowledgements, which are most packets, are shorter.
                try:
                    size, start = _length_at(data, at + 1)
                except IndexError:
                    break
            if start + (kept := min(size, LARGEST_BODY)) > len(data):
                break
            packets.append((data[at], data[start : start + kept], size - kept))
            at = start + size
        self._pending, self._passing_over = data[at:], max(at - len(data), 0)
        return packets

    @property
    def unfinished(self) -> bytes:
        return self._pending


def connect(greeting: Greeting) -> bytes:
    will, mqtt5, asked = greeting.will, greeting.mqtt5, Properties(PacketTypes.CONNECT)
    flags, payload = 0 if greeting.session_window else 0x02, _text(greeting.identifier)
    if greeting.session_window:
        asked.SessionExpiryInterval, asked.ReceiveMaximum = _FOR_EVER, greeting.session_window
    if will:
        flags |= 0x04 | greeting.qos << 3 | (will.retain and greeting.retain) << 5
        payload += bytes(mqtt5) + _text(will.topic) + _text(will.payload)
    if greeting.username:
        flags, payload = flags | 0x80, payload + _text(greeting.username)
        if greeting.password is not None:
            flags, payload = flags | 0x40, payload + _text(greeting.password)
    start = _text("MQTT") + bytes([5 if mqtt5 else 4, flags]) + _pack_number(greeting.keepalive)
    return _packet(0x10, start + (asked.pack() if mqtt5 else b"") + payload)


def publish(topic: bytes, payload: bytes, number: int, retain: bool, mqtt5: bool) -> bytes:
    """At QoS 1, or with the `number` 0 at QoS 0."""
    start = _pack_number(len(topic)) + topic + (_pack_number(number) if number else b"")
    if mqtt5:
        start += b"\0"  # It has no properties.
    first = (0x32 if number else 0x30) | retain
    return b"".join((_header(first, len(start) + len(payload)), start, payload))


def subscribe(topic: str, qos: int, number: int, mqtt5: bool) -> bytes:
    return _packet(0x82, _pack_number(number) + bytes(mqtt5) + _text(topic) + bytes([qos]))


def unsubscribe(topic: str, number: int, mqtt5: bool) -> bytes:
    return _packet(0xA2, _pack_number(number) + bytes(mqtt5) + _text(topic))


def acknowledge(numbers: Iterable[int]) -> bytes:
    return b"".join([b"\x40\x02" + _pack_number(number) for number in numbers if number])


def read_connack(body: bytes, mqtt5: bool) -> tuple[int, Mapping[str, int]]:
    """Its reason code of MQTT 5, and the limits that the broker states, by paho's names."""
    if mqtt5 and len(body) == 2 and body[1]:  # Old brokers give any code to a new version.
        return _REFUSALS_OF_3_1_1[1], {}
    code, stated = _REFUSALS_OF_3_1_1.get(body[1], body[1]), Properties(PacketTypes.CONNACK)
    if len(body) > 2 and not code:
        try:
            stated.unpack(body[2:])
        except Exception as error:  # paho raises errors of many kinds.
            raise ValueError("its properties cannot be read") from error
    return code, vars(stated)


def read_publish(first: int, body: bytes, left_off: int, mqtt5: bool) -> Received:
    at = 2 + (body[0] << 8 | body[1])
    topic, number = body[2:at].decode(errors="replace"), 0
    if first & 0x06:
        number, at = body[at] << 8 | body[at + 1], at + 2
    if mqtt5:
        at = sum(_length_at(body, at))
    return Received(topic, body[at:], len(body) - at + left_off, number, bool(first & 1))


def reason(code: int) -> str:
    return str(next(iter(_REASONS.get(code, [f"reason code {code}"]))))


def _packet(first: int, body: bytes) -> bytes:
    return _header(first, len(body)) + body


@lru_cache(maxsize=1024)  # Readings have few lengths.
def _header(first: int, size: int) -> bytes:
    header = [first]
    while size > 0x7F:
        header.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes((*header, size))


def _length_at(data: bytes, at: int) -> tuple[int, int]:
    """The number, and where it ends."""
    size = 0
    for shift in (0, 7, 14, 21):
        byte, at = data[at], at + 1
        size |= (byte & 0x7F) << shift
        if byte < 0x80:
            return size, at
    raise ValueError("a length has more than four bytes")


def _text(text: str | bytes) -> bytes:
    data = text.encode() if isinstance(text, str) else text
    return _pack_number(len(data)) + data
