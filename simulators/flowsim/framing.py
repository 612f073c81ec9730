"""Modbus frames as a device sees them, written apart from flowd's poller.

Sources: Modbus Application Protocol V1.1b3, Modbus over Serial Line V1.02, and Modbus Messaging on
TCP/IP V1.0b.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

_RTU_READ_BYTES = 8


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value


_CRC_TABLE = tuple(map(_crc_of_byte, range(256)))


def _crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value = value >> 8 ^ _CRC_TABLE[(value ^ byte) & 0xFF]
    return value.to_bytes(2, "little")


class ModbusFrame(NamedTuple):
    transaction: int | None
    """None in an RTU frame."""
    unit: int
    function: int
    data: bytes

    def __bytes__(self) -> bytes:
        body = bytes([self.unit, self.function]) + self.data
        if self.transaction is None:
            return body + _crc(body)
        return struct.pack(">HHH", self.transaction, 0, len(body)) + body

    def refused(self, code: int) -> "ModbusFrame":
        return self._replace(function=self.function | 0x80, data=bytes([code]))


def take_rtu_requests(received: bytearray) -> Iterator[ModbusFrame]:
    """Remove each whole request, and the bytes that begin none. Every read has eight bytes."""
    while len(received) >= _RTU_READ_BYTES:
        frame = bytes(received[:_RTU_READ_BYTES])
        if _crc(frame[:-2]) == frame[-2:]:
            del received[:_RTU_READ_BYTES]
            yield ModbusFrame(None, frame[0], frame[1], frame[2:-2])
        else:
            del received[0]


def take_tcp_requests(received: bytearray) -> Iterator[ModbusFrame]:
    """Remove each whole request. After a header that is not Modbus, all is dropped."""
    while len(received) >= 8:
        transaction, protocol, length, unit, function = struct.unpack_from(">HHHBB", received)
        if protocol or not 2 <= length <= 254:
            received.clear()
        elif len(received) < 6 + length:
            return
        else:
            data = bytes(received[8 : 6 + length])
            del received[: 6 + length]
            yield ModbusFrame(transaction, unit, function, data)
