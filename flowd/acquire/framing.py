"""Modbus reads as bytes, and the replies in a stream that may hold anything else as well.

The layouts are those of the Modbus application protocol V1.1b3, and of its guides for serial
lines (V1.02) and TCP (V1.0b). pymodbus's client is not used, since it takes an echo or a late
reply for an answer, and cannot say what it heard instead of one.
"""

import struct
from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

from pymodbus.framer import FramerRTU

from flowd.station import BIT_TABLES

Shape: TypeAlias = tuple[int, int]
"""A reply's function and its number of data bytes: all that it says of its request."""

_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_EXCEPTION = 0x80
_LONGEST_FRAME = 264
_RECENT_LABELS = 256
_pack_tcp_header = struct.Struct(">HHHB").pack
_unpack_tcp_start = struct.Struct(">HHHBBB").unpack_from


class Frame(NamedTuple):
    unit: int
    function: int
    data: bytes
    label: int = 0
    """The transaction identifier of Modbus TCP."""

    @property
    def shape(self) -> Shape:
        return self.function, len(self.data)

    @property
    def exception(self) -> int | None:
        return self.data[0] if self.function & _EXCEPTION else None

    @property
    def asked_function(self) -> int:
        return self.function & ~_EXCEPTION


class _RequestFields(NamedTuple):
    table: str
    address: int
    registers: int
    wide: bool = False
    """Whether each register has 32 bits."""


class Request(_RequestFields):
    """A tuple that keeps what follows from it, since it is asked again in each cycle."""

    @cached_property
    def shape(self) -> Shape:
        if self.table in BIT_TABLES:
            return _FUNCTIONS[self.table], (self.registers + 7) // 8
        return _FUNCTIONS[self.table], self.registers * (4 if self.wide else 2)

    @cached_property
    def pdu(self) -> bytes:
        """The part of its frame that is the same on every kind of line."""
        return struct.pack(">BHH", _FUNCTIONS[self.table], self.address, self.registers)

    @cached_property
    def _unpack_words(self) -> Callable[[bytes], tuple[int, ...]]:
        return struct.Struct(f">{self.shape[1] // 2}H").unpack

    def is_answered_by(self, frame: Frame) -> bool:
        function, size = self.shape
        if frame.function == function:
            return len(frame.data) == size
        return frame.function == function | _EXCEPTION

    def words(self, data: bytes) -> list[int]:
        """A reply's 16-bit words, or its bits."""
        if self.table in BIT_TABLES:
            return [data[n // 8] >> n % 8 & 1 for n in range(self.registers)]
        return list(self._unpack_words(data))


class Framer:
    """Finds replies among echoes and noise, however the stream is cut into pieces."""

    def __init__(self, rtu: bool, awaited: Callable[[int, Shape], bool]) -> None:
        """`awaited` says whether a unit may still send a reply of some shape."""
        self._rtu, self._awaited = rtu, awaited
        self._pending = b""
        self._sent: deque[bytes] = deque(maxlen=4)
        self._noise = b""
        self.label = 0
        self.echoed = False

    @property
    def noise(self) -> bytes:
        """What has come since the last request, and is neither a frame nor an echo."""
        return self._noise + self._pending

    @property
    def has_leftovers(self) -> bool:
        """Whether the stream so far ends in something other than a whole frame."""
        return bool(self._pending)

    def encode(self, unit: int, request: Request) -> bytes:
        """The bytes to send. From now on, their echo is passed over."""
        self._noise, self._pending, self.echoed = b"", b"", False
        if self._rtu:
            body = bytes([unit]) + request.pdu
            sent = body + _crc(body)
        else:
            self.label = self.label % 0xFFFF + 1
            sent = _pack_tcp_header(self.label, 0, 1 + len(request.pdu), unit) + request.pdu
        self._sent.append(sent)
        return sent

    def feed(self, received: bytes) -> list[Frame]:
        if not self._pending and (frame := self._whole_frame(received)):
            return [frame]
        data, frames = self._pending + received, []
        at = used = 0
        while at < len(data):
            rest = data[at : at + _LONGEST_FRAME]
            if self._may_be_echo(rest):
                # This comes first, because some requests are also well-formed replies.
                size, frame = len(self._sent[0]), None
                self.echoed |= size <= len(rest)
            else:
                size, frame = self._rtu_frame(rest) if self._rtu else self._tcp_frame(rest)
            if size > len(rest):
                break  # Its data must not be searched for frames.
            if size:
                self._noise += data[used:at]
                if frame:
                    frames.append(frame)
                used = at + size
            at += size or 1
        keep = max(used, len(data) - _LONGEST_FRAME)
        self._noise, self._pending = self._noise + data[used:keep], data[keep:]
        return frames

    def _whole_frame(self, data: bytes) -> Frame | None:
        """On a sound line, each read brings one frame and nothing else, which needs no search."""
        if self._may_be_echo(data):
            return None
        size, frame = self._rtu_frame(data) if self._rtu else self._tcp_frame(data)
        return frame if size == len(data) else None

    def _may_be_echo(self, data: bytes) -> bool:
        """All requests have one length."""
        if self._sent and len(data) >= (length := len(self._sent[0])):
            return data[:length] in self._sent
        return any(sent.startswith(data) for sent in self._sent)

    def _rtu_frame(self, data: bytes) -> tuple[int, Frame | None]:
        """The size of the frame that begins here, or 0. It has a Frame once it is whole."""
        if len(data) < 3:
            return 3, None
        unit, function, count = data[:3]
        if function & ~_EXCEPTION not in _FUNCTIONS.values():
            return 0, None
        start, size = (2, 5) if function & _EXCEPTION else (3, count + 5)
        if size > len(data):
            return size if self._awaited(unit, (function, count)) else 0, None
        if _crc(data[: size - 2]) != data[size - 2 : size]:
            return 0, None
        return size, Frame(unit, function, data[start : size - 2])

    def _tcp_frame(self, data: bytes) -> tuple[int, Frame | None]:
        if len(data) < 9:
            return 9, None
        label, protocol, length, unit, function, count = _unpack_tcp_start(data)
        start, size = (8, 9) if function & _EXCEPTION else (9, count + 9)
        if protocol or length + 6 != size or not function:
            return 0, None
        if size > len(data):
            return size if (self.label - label) % 0xFFFF < _RECENT_LABELS else 0, None
        return size, Frame(unit, function, data[start:size], label)


def _crc(data: bytes) -> bytes:
    return FramerRTU.compute_CRC(data).to_bytes(2, "big")
