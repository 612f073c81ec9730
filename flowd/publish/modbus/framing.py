"""A Modbus TCP server's connections, on pymodbus's framer and PDUs.

pymodbus's own server is not used. It has no limit on clients, and answers functions that it does
not implement with made-up data.
"""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import AbstractAsyncContextManager, closing, suppress

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse, ReadInputRegistersResponse

from flowd.publish.listener import listening

IDLE_LIMIT = 1200.0  # Seconds. Some hosts poll each quarter of an hour on one connection.
THIS_DEVICE = (0, 255)  # The units by which a TCP client asks for whatever is at the address.
READ_FUNCTIONS = {3: ReadHoldingRegistersResponse, 4: ReadInputRegistersResponse}
_FRAME_LENGTHS = range(2, 255)  # As the MBAP header counts them: the unit and the PDU.
_REQUEST_BYTES = 5  # Of the PDU, for every function that flowd serves.
_DECODER = DecodePDU(is_server=True)
_FRAMER = FramerSocket(_DECODER)

Responder = Callable[[int, bytes], Awaitable[ModbusPDU | ExcCodes]]
"""A function from a unit and a request's PDU to the reply, or to the code of an exception."""


def decode_request(pdu: bytes, functions: Collection[int]) -> ModbusPDU | ExcCodes:
    """The request, if it has one of these functions and the right length."""
    if pdu[0] not in functions:
        return ExcCodes.ILLEGAL_FUNCTION
    if len(pdu) != _REQUEST_BYTES:  # pymodbus would ignore surplus bytes.
        return ExcCodes.ILLEGAL_VALUE
    return _DECODER.decode(pdu)


def read_reply(request: ModbusPDU, registers: Sequence[int]) -> ModbusPDU:
    return READ_FUNCTIONS[request.function_code](registers=registers)


def serving(
    host: str, port: int, new_responder: Callable[[], Responder]
) -> AbstractAsyncContextManager[None]:
    """Serve each connection with a responder of its own. Raises OSError if it cannot listen."""

    async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        answer = new_responder()
        with (
            closing(writer),
            suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError),
        ):
            while frame := await _read_frame(reader):
                _, unit, transaction_id, pdu = _FRAMER.decode(frame)
                reply = await answer(unit, pdu)
                if isinstance(reply, ExcCodes):
                    reply = ExceptionResponse(pdu[0], reply)
                reply.dev_id = unit
                reply.transaction_id = transaction_id
                writer.write(_FRAMER.buildFrame(reply))
                await writer.drain()
                await asyncio.sleep(0)  # A burst of requests must not hold up the cycle.

    def protocol() -> asyncio.Protocol:
        return asyncio.StreamReaderProtocol(asyncio.StreamReader(), serve_client)

    return listening(host, port, protocol, IDLE_LIMIT)


async def _read_frame(reader: asyncio.StreamReader) -> bytes | None:
    """The next frame, or None if the client does not speak Modbus.

    The framer is given one frame at a time. By itself it would wait for any length that a header
    claims, and after a request with no data it can take a byte of the next.
    """
    start = await reader.readexactly(6)
    protocol_id = int.from_bytes(start[2:4])
    length = int.from_bytes(start[4:6])
    if protocol_id or length not in _FRAME_LENGTHS:
        return None
    return start + await reader.readexactly(length)
