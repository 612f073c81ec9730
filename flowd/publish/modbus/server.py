"""A read-only Modbus TCP server of the latest readings."""

import struct
from contextlib import AbstractAsyncContextManager

from flowd.publish.latest import CycleOutput, LatestReadings
from flowd.publish.modbus.framing import THIS_DEVICE, Refusal, serving
from flowd.publish.modbus.register_map import SLOT, meter_words, station_words
from flowd.station import ModbusServerSettings

_READ = struct.Struct(">BHH")  # Function, address and count.
_READ_FUNCTIONS = (3, 4)
_MOST_REGISTERS = 125


def serve_modbus(
    settings: ModbusServerSettings, latest: LatestReadings
) -> AbstractAsyncContextManager[None]:
    """Raises OSError if it cannot listen."""

    async def answer(unit: int, request: bytes) -> bytes | Refusal:
        unit = settings.unit if unit in THIS_DEVICE else unit
        present = latest.latest and latest.latest.readings.station.modbus_server
        if not settings.unit <= unit <= (present or settings).last_unit:
            return Refusal.NO_SUCH_UNIT
        if isinstance(words := _read(unit, request, latest), Refusal):
            return words
        return struct.pack(f">BB{len(words)}H", request[0], 2 * len(words), *words)

    return serving(settings.host, settings.port, lambda: answer)


def _read(unit: int, request: bytes, latest: LatestReadings) -> list[int] | Refusal:
    if request[0] not in _READ_FUNCTIONS:
        return Refusal.ILLEGAL_FUNCTION
    _, address, count = _READ.unpack(request) if len(request) == _READ.size else (0, 0, 0)
    if not 1 <= count <= _MOST_REGISTERS:
        return Refusal.ILLEGAL_VALUE
    if (output := latest.latest) is None:  # A total of zero would look like a reset.
        return Refusal.BUSY
    words: list[int] = []
    for slot in range(address // SLOT, (address + count - 1) // SLOT + 1):
        if (own := _slot(unit, slot, output, latest)) is None:
            return Refusal.ILLEGAL_ADDRESS
        words += own
    return words[address % SLOT :][:count]


def _slot(unit: int, slot: int, output: CycleOutput, latest: LatestReadings) -> list[int] | None:
    station = output.readings.station
    if slot == 0:
        return station_words(latest.status, output.cycle)
    if (unit, slot) not in station.meter_in_slot:
        return None
    meter, way = station.meter_in_slot[unit, slot]
    return meter_words(station, output.reading(meter), way)
