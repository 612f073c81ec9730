"""Requests and replies of a Modbus TCP server (Modbus application protocol 1.1b3).

flowd frames its own: pymodbus's server has no limit on clients, and answers functions that it does
not implement with made-up data.
"""

import asyncio
import struct
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, closing, suppress
from enum import IntEnum

from flowd.publish.listener import listening

IDLE_LIMIT = 1200.0  # Seconds. Some hosts poll each quarter of an hour on one connection.
THIS_DEVICE = (0, 255)  # The units by which a TCP client asks for whatever is at the address.
_HEADER = struct.Struct(">HHHB")  # Transaction, protocol, length and unit.
_LONGEST_REQUEST = 254


class Refusal(IntEnum):
    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    DEVICE_FAILURE = 4
    BUSY = 6
    NO_SUCH_UNIT = 11


Responder = Callable[[int, bytes], Awaitable[bytes | Refusal]]
"""From a unit and a request to the reply. Both begin with the function."""


def serving(
    host: str, port: int, responder: Callable[[], Responder]
) -> AbstractAsyncContextManager[None]:
    """Each connection gets a responder of its own. Raises OSError if it cannot listen."""

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        answer = responder()
        with (
            closing(writer),
            suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError),
        ):
            while True:
                transaction, protocol, length, unit = _HEADER.unpack(
                    await reader.readexactly(_HEADER.size)
                )
                if protocol or not 2 <= length <= _LONGEST_REQUEST:
                    return  # It is not Modbus, so nothing shows where the next request begins.
                request = await reader.readexactly(length - 1)
                if isinstance(reply := await answer(unit, request), Refusal):
                    reply = bytes([request[0] | 0x80, reply])
                writer.write(_HEADER.pack(transaction, 0, 1 + len(reply), unit) + reply)
                await writer.drain()
                await asyncio.sleep(0)  # A burst of requests must not hold up the cycle.

    def protocol() -> asyncio.Protocol:
        return asyncio.StreamReaderProtocol(asyncio.StreamReader(), converse)

    return listening(host, port, protocol, IDLE_LIMIT)
