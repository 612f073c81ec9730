"""Modbus frames as a device sees them, on pymodbus's framers and PDUs."""

from collections.abc import Iterator
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

_READ_DATA_BYTES = 4  # An address and a count.
_RTU_READ_BYTES = 8
_LONGEST_TCP_LENGTH = 254


class _ReadDecoder(DecodePDU):
    def calculateRtuFrameSize(self, data: bytes) -> int:
        """A device serves only reads, so noise must not make it wait for a longer request."""
        return _RTU_READ_BYTES


_DECODER = _ReadDecoder(is_server=True)
_RTU = FramerRTU(_DECODER)
_TCP = FramerSocket(_DECODER)


class ModbusFrame(NamedTuple):
    """A frame with its data as bytes, so that a fault can spoil any part of it."""

    transaction_id: int | None
    """None in an RTU frame."""
    unit: int
    function: int
    data: bytes

    def __bytes__(self) -> bytes:
        framer = _RTU if self.transaction_id is None else _TCP
        return framer.encode(self._pdu, self.unit, self.transaction_id or 0)

    @property
    def _pdu(self) -> bytes:
        return bytes([self.function]) + self.data

    def addresses(self) -> range:
        """The addresses that a read asks for. A malformed read asks for none."""
        if len(self.data) != _READ_DATA_BYTES:
            return range(0)
        read = _DECODER.decode(self._pdu)
        return range(read.address, read.address + read.count)

    def answered(self, reply: ModbusPDU) -> "ModbusFrame":
        return self._replace(function=reply.function_code, data=_DECODER.encode(reply))

    def refused(self, code: int) -> "ModbusFrame":
        return self.answered(ExceptionResponse(self.function, code))


def take_rtu_requests(received: bytearray) -> Iterator[ModbusFrame]:
    """Remove each whole request, and the bytes that begin none."""
    while len(received) >= _RTU_READ_BYTES:
        # After a bad CRC the framer drops all that it was given, so it gets one request's worth.
        used, unit, _, pdu = _RTU.decode(bytes(received[:_RTU_READ_BYTES]))
        del received[: used if pdu else 1]
        if pdu:
            yield ModbusFrame(None, unit, pdu[0], pdu[1:])


def take_tcp_requests(received: bytearray) -> Iterator[ModbusFrame]:
    """Remove each whole request. After a header that is not Modbus, all is dropped."""
    while len(received) >= _TCP.MIN_SIZE:
        used, unit, transaction_id, pdu = _TCP.decode(bytes(received))
        if (used and not pdu) or int.from_bytes(received[4:6]) > _LONGEST_TCP_LENGTH:
            received.clear()
        elif not used:
            return
        else:
            del received[:used]
            yield ModbusFrame(transaction_id, unit, pdu[0], pdu[1:])
