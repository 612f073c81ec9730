"""Serves a plant's signals as the station's Modbus devices."""

import asyncio
import termios
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager

import numpy as np
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from flowd.errors import InputError
from flowd.station.devices import SerialPort, Socket
from flowd.station.model import Station
from flowd.station.signals import SignalSettings
from flowd.ticker import ticks
from flowsim.plant import Plant

_TABLE_OF_FUNCTION = {3: "holding", 4: "input"}


def encode(signal: SignalSettings, value: float) -> list[int]:
    """The registers in which a device would show this value."""
    raw = (value - signal.offset) / signal.scale
    if signal.type.startswith("float"):
        number = np.array(raw, signal.type)
    else:
        limits = np.iinfo(signal.type)
        number = np.array(min(max(round(raw), limits.min), limits.max), signal.type)
    data = number.astype(number.dtype.newbyteorder(">")).tobytes()
    words = np.frombuffer(data, ">u2" if signal.byte_order in ("ABCD", "CDAB") else "<u2").tolist()
    return list(reversed(words) if signal.byte_order in ("CDAB", "DCBA") else words)


@asynccontextmanager
async def serve(
    station: Station, plant: Plant, after_step: Callable[[], None] = lambda: None
) -> AsyncIterator[None]:
    """Listen at every device's url, and step the plant once a cycle, while the context lasts."""
    start = time.monotonic()
    signals: dict[Socket | SerialPort, dict[int, dict[str, SignalSettings]]]
    signals = defaultdict(lambda: defaultdict(dict))
    for tag, signal in station.signals.items():
        device = station.devices[signal.device]
        signals[device.url][device.unit][tag] = signal

    def read(tag: str) -> float:
        return plant.read(tag, time.monotonic() - start)

    async def step() -> None:
        async for _ in ticks(start, station.cycle):
            plant.advance(time.monotonic() - start)
            after_step()

    async with AsyncExitStack() as stack:
        for endpoint, by_unit in signals.items():
            server = _server(endpoint, [_device(*each, read) for each in by_unit.items()])
            try:
                await server.serve_forever(background=True)
            except (RuntimeError, termios.error, ValueError):
                raise InputError(
                    f"{station.path}: cannot serve {endpoint}; a device's url must name a free "
                    "port on this machine (a pseudo-terminal needs parity=N)"
                ) from None
            stack.push_async_callback(server.shutdown)
        async with asyncio.TaskGroup() as tasks:
            stepping = tasks.create_task(step())
            yield
            stepping.cancel()


def _device(
    unit: int, signals: dict[str, SignalSettings], read: Callable[[str], float]
) -> SimDevice:
    async def fill(
        function: int, first: int, address: int, count: int, registers: list[int], _: object
    ) -> None:
        for tag, signal in signals.items():
            asked = address - signal.register_count < signal.address < address + count
            if asked and signal.table == _TABLE_OF_FUNCTION.get(function):
                offset = signal.address - first
                registers[offset : offset + signal.register_count] = encode(signal, read(tag))

    low = min(signal.address for signal in signals.values())
    high = max(signal.address + signal.register_count for signal in signals.values())
    memory = SimData(low, count=high - low, datatype=DataType.REGISTERS, readonly=True)
    return SimDevice(unit, [memory], action=fill)


def _server(
    endpoint: Socket | SerialPort, devices: list[SimDevice]
) -> ModbusTcpServer | ModbusSerialServer:
    if isinstance(endpoint, SerialPort):
        return ModbusSerialServer(
            devices,
            port=endpoint.path,
            baudrate=endpoint.baud,
            parity=endpoint.parity,
            stopbits=endpoint.stopbits,
            ignore_missing_devices=True,
        )
    return ModbusTcpServer(
        devices,
        address=(endpoint.host, endpoint.port),
        framer=FramerType.RTU if endpoint.rtu_frames else FramerType.SOCKET,
        ignore_missing_devices=True,
    )
