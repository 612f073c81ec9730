"""Encodes reads, and finds their replies in a stream that may also hold echoes and noise.

pymodbus's framers wrap the requests. Its client and its decoding are not used: they take an echo
or a late reply for an answer, drop a good reply that follows noise, and cannot say what came
instead of a reply. The layouts are those of the Modbus application protocol V1.1b3, and of its
guides for serial lines (V1.02) and TCP (V1.0b).
"""

import struct
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from flowd.station import BIT_TABLES

Shape: TypeAlias = tuple[int, int]
"""A reply's function and its number of data bytes: all that links an RTU reply to its request."""

_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_EXCEPTION = 0x80
_LONGEST_FRAME = 264
_RECENT_TRANSACTIONS = 256
_TCP_REPLY_START = struct.Struct(">HHHBBB")  # The MBAP header, the function and the byte count.


class Frame(NamedTuple):
    unit: int
    function: int
    data: bytes
    transaction_id: int = 0
    """Zero in an RTU frame."""

    @property
    def shape(self) -> Shape:
        return self.function, len(self.data)

    @property
    def exception(self) -> int | None:
        return self.data[0] if self.function & _EXCEPTION else None

    @property
    def asked_function(self) -> int:
        return self.function & ~_EXCEPTION


@dataclass(frozen=True)
class Request:
    table: str
    address: int
    registers: int
    wide: bool = False
    """Whether each register has 32 bits."""

    @cached_property
    def shape(self) -> Shape:
        if self.table in BIT_TABLES:
            return _FUNCTIONS[self.table], (self.registers + 7) // 8
        return _FUNCTIONS[self.table], self.registers * (4 if self.wide else 2)

    @cached_property
    def pdu(self) -> bytes:
        return struct.pack(">BHH", _FUNCTIONS[self.table], self.address, self.registers)

    def is_answered_by(self, frame: Frame) -> bool:
        function, size = self.shape
        if frame.function == function:
            return len(frame.data) == size
        return frame.function == function | _EXCEPTION

    def words(self, data: bytes) -> list[int]:
        """A reply's 16-bit words, or its bits."""
        if self.table in BIT_TABLES:
            return [data[n // 8] >> n % 8 & 1 for n in range(self.registers)]
        return list(struct.unpack(f">{len(data) // 2}H", data))


class Framer:
    """Finds replies among echoes and noise, however the stream is cut into pieces."""

    def __init__(self, rtu: bool, awaited: Callable[[int, Shape], bool]) -> None:
        """`awaited` says whether a unit may still send a reply of some shape."""
        self._rtu = rtu
        self._awaited = awaited
        self._encoder = (FramerRTU if rtu else FramerSocket)(DecodePDU(is_server=False))
        self._pending = b""
        self._sent: deque[bytes] = deque(maxlen=4)
        self._noise = b""
        self.transaction_id = 0
        """That of the last request."""
        self.echoed = False
        """Whether an echo has come since the last request."""

    @property
    def noise(self) -> bytes:
        """What has come since the last request, and is neither a frame nor an echo."""
        return self._noise + self._pending

    @property
    def has_leftovers(self) -> bool:
        """Whether the stream so far ends in something other than a whole frame."""
        return bool(self._pending)

    def is_recent(self, transaction_id: int) -> bool:
        return (self.transaction_id - transaction_id) % 0xFFFF < _RECENT_TRANSACTIONS

    def encode(self, unit: int, request: Request) -> bytes:
        """The bytes to send. From now on, their echo is passed over."""
        self._noise = b""
        self._pending = b""
        self.echoed = False
        self.transaction_id = self.transaction_id % 0xFFFF + 1
        sent = self._encoder.encode(request.pdu, unit, self.transaction_id)
        self._sent.append(sent)
        return sent

    def feed(self, received: bytes) -> list[Frame]:
        """The frames that these bytes complete."""
        data = self._pending + received
        frames = []
        at = 0  # Where a frame is looked for.
        used = 0  # Where the last frame or echo ended.
        while at < len(data):
            rest = data[at : at + _LONGEST_FRAME]
            if self._may_be_echo(rest):
                # This comes first, because some requests are also well-formed replies.
                size = len(self._sent[0])
                frame = None
                self.echoed |= size <= len(rest)
            else:
                size, frame = self._rtu_frame(rest) if self._rtu else self._tcp_frame(rest)
            if size > len(rest):
                break  # The data of an unfinished frame must not be searched for frames.
            if size:
                self._noise += data[used:at]
                if frame:
                    frames.append(frame)
                used = at + size
            at += size or 1
        keep = max(used, len(data) - _LONGEST_FRAME)
        self._noise = self._noise + data[used:keep]
        self._pending = data[keep:]
        return frames

    def _may_be_echo(self, data: bytes) -> bool:
        """Whether the data starts as a recent request does. All requests have one length."""
        if self._sent and len(data) >= (length := len(self._sent[0])):
            return data[:length] in self._sent
        return any(sent.startswith(data) for sent in self._sent)

    def _rtu_frame(self, data: bytes) -> tuple[int, Frame | None]:
        """The size of the frame that begins here, or 0; and the frame, once it is whole."""
        if len(data) < 3:
            return 3, None
        unit, function, count = data[:3]
        if function & ~_EXCEPTION not in _FUNCTIONS.values():
            return 0, None
        start, size = (2, 5) if function & _EXCEPTION else (3, count + 5)
        if size > len(data):
            return size if self._awaited(unit, (function, count)) else 0, None
        if not FramerRTU.check_CRC(data[: size - 2], int.from_bytes(data[size - 2 : size])):
            return 0, None
        return size, Frame(unit, function, data[start : size - 2])

    def _tcp_frame(self, data: bytes) -> tuple[int, Frame | None]:
        """As `_rtu_frame`."""
        if len(data) < _TCP_REPLY_START.size:
            return _TCP_REPLY_START.size, None
        transaction_id, protocol, length, unit, function, count = _TCP_REPLY_START.unpack_from(data)
        start, size = (8, 9) if function & _EXCEPTION else (9, count + 9)
        if protocol or length + 6 != size or not function:
            return 0, None
        if size > len(data):
            return size if self.is_recent(transaction_id) else 0, None
        return size, Frame(unit, function, data[start:size], transaction_id)
