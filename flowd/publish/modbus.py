"""A read-only Modbus TCP server of the latest readings."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from flowd.publish.latest import CycleOutput, LatestReadings
from flowd.publish.register_map import SLOT, meter_words, station_words
from flowd.station.publishing import LAST_SLOT, ModbusServerSettings

_READS = (3, 4)


@asynccontextmanager
async def serve_modbus(
    settings: ModbusServerSettings, latest_readings: LatestReadings
) -> AsyncIterator[None]:
    """Raises OSError if it cannot listen."""

    async def answer(
        function: int, first: int, address: int, count: int, memory: list[int], _: object
    ) -> ExcCodes | None:
        if function not in _READS:
            return ExcCodes.ILLEGAL_FUNCTION
        if (output := latest_readings.latest) is None:  # A total of zero would look like a reset.
            return ExcCodes.DEVICE_BUSY
        for slot in range(address // SLOT, (address + count - 1) // SLOT + 1):
            if (words := _slot(slot, output, latest_readings)) is None:
                return ExcCodes.ILLEGAL_ADDRESS
            memory[slot * SLOT - first : (slot + 1) * SLOT - first] = words
        return None

    registers = SimData(0, count=SLOT * (LAST_SLOT + 1), datatype=DataType.REGISTERS)
    server = ModbusTcpServer(
        SimDevice(settings.unit, [registers], action=answer), address=(settings.host, settings.port)
    )
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise OSError(0, "it is in use, or not permitted") from None
    try:
        yield
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]


def _slot(slot: int, output: CycleOutput, latest_readings: LatestReadings) -> list[int] | None:
    station = output.readings.station
    if slot == 0:
        return station_words(latest_readings.status, output.cycle)
    meter = station.meter_in_slot.get(slot)
    return None if meter is None else meter_words(station, output.payloads[meter])
