"""A read-only Modbus TCP server of the latest readings (Modbus application protocol 1.1b3).

It frames its own replies: pymodbus's server has no limit on clients, and answers functions that
it does not implement with made-up data.
"""

import asyncio
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from enum import IntEnum

from flowd.publish.latest import CycleOutput, LatestReadings
from flowd.publish.listener import listening
from flowd.publish.register_map import SLOT, meter_words, station_words
from flowd.station.publishing import ModbusServerSettings

IDLE_LIMIT = 1200.0  # Seconds. Some hosts poll each quarter of an hour on one connection.
_HEADER = struct.Struct(">HHHB")  # Transaction, protocol, length and unit.
_READ = struct.Struct(">BHH")  # Function, address and count.
_READ_FUNCTIONS = (3, 4)
_THIS_DEVICE = (0, 255)  # The units by which a TCP client asks for whatever is at the address.
_MOST_REGISTERS, _LONGEST_REQUEST = 125, 254


class _Refusal(IntEnum):
    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    BUSY = 6
    NO_SUCH_UNIT = 11


@asynccontextmanager
async def serve_modbus(
    settings: ModbusServerSettings, latest: LatestReadings
) -> AsyncIterator[None]:
    """Raises OSError if it cannot listen."""

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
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
                is_ours = unit in (settings.unit, *_THIS_DEVICE)
                reply = _reply(
                    request, _read(request, latest) if is_ours else _Refusal.NO_SUCH_UNIT
                )
                writer.write(_HEADER.pack(transaction, 0, 1 + len(reply), unit) + reply)
                await writer.drain()
                await asyncio.sleep(0)  # A burst of requests must not hold up the cycle.

    def protocol() -> asyncio.Protocol:
        return asyncio.StreamReaderProtocol(asyncio.StreamReader(), converse)

    async with listening(settings.host, settings.port, protocol, IDLE_LIMIT):
        yield


def _reply(request: bytes, outcome: list[int] | _Refusal) -> bytes:
    if isinstance(outcome, _Refusal):
        return bytes([request[0] | 0x80, outcome])
    return struct.pack(f">BB{len(outcome)}H", request[0], 2 * len(outcome), *outcome)


def _read(request: bytes, latest: LatestReadings) -> list[int] | _Refusal:
    if request[0] not in _READ_FUNCTIONS:
        return _Refusal.ILLEGAL_FUNCTION
    _, address, count = _READ.unpack(request) if len(request) == _READ.size else (0, 0, 0)
    if not 1 <= count <= _MOST_REGISTERS:
        return _Refusal.ILLEGAL_VALUE
    if (output := latest.latest) is None:  # A total of zero would look like a reset.
        return _Refusal.BUSY
    words: list[int] = []
    for slot in range(address // SLOT, (address + count - 1) // SLOT + 1):
        if (own := _slot(slot, output, latest)) is None:
            return _Refusal.ILLEGAL_ADDRESS
        words += own
    return words[address % SLOT :][:count]


def _slot(slot: int, output: CycleOutput, latest: LatestReadings) -> list[int] | None:
    station = output.readings.station
    if slot == 0:
        return station_words(latest.status, output.cycle)
    if slot not in station.meter_in_slot:
        return None
    meter, way = station.meter_in_slot[slot]
    return meter_words(station, output.payloads[meter], way)
