"""Serves a plant's signals as the station's Modbus devices."""

import asyncio
import math
import termios
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from pymodbus import FramerType
from pymodbus.pdu import ModbusPDU
from pymodbus.server import ModbusSerialServer, ModbusTcpServer

from flowd.inputs.errors import InputError
from flowd.station.devices import SerialPort, Socket
from flowd.station.model import Station
from flowd.ticker import ticks
from flowsim.device import Device
from flowsim.plant import Plant


@asynccontextmanager
async def serve(
    station: Station, plant: Plant, after_step: Callable[[], None] = lambda: None
) -> AsyncIterator[None]:
    """Listen at every device's url, and step the plant once a cycle, while the context lasts."""
    start = time.monotonic()

    def clock() -> float:
        return time.monotonic() - start

    def device_at(url: Socket | SerialPort, unit: int) -> Device | None:
        names = {
            n for n, device in station.devices.items() if (device.url, device.unit) == (url, unit)
        }
        signals = {tag: s for tag, s in station.registers.items() if s.device in names}
        instruments = [each for each in plant.instruments.values() if each.settings.device in names]
        return Device(unit, signals, instruments, plant, clock) if signals or instruments else None

    devices: dict[Socket | SerialPort, list[Device]] = defaultdict(list)
    for url, unit in dict.fromkeys((each.url, each.unit) for each in station.devices.values()):
        if device := device_at(url, unit):
            devices[url].append(device)
    ports = [_Port(station, *each) for each in devices.items()]

    async def step() -> None:
        async for _ in ticks(start, station.cycle):
            plant.advance(clock())
            after_step()
            for port in ports:
                await port.follow_power()

    async with AsyncExitStack() as stack:
        for port in ports:
            stack.push_async_callback(port.close)
            await port.follow_power()
        async with asyncio.TaskGroup() as tasks:
            stepping = tasks.create_task(step())
            yield
            stepping.cancel()


class _Port:
    """The devices at one url."""

    def __init__(
        self, station: Station, endpoint: Socket | SerialPort, devices: list[Device]
    ) -> None:
        self._station, self._endpoint = station, endpoint
        self._devices = {device.unit: device for device in devices}
        self._server: ModbusTcpServer | ModbusSerialServer | None = None
        self._replied_at = -math.inf

    async def follow_power(self) -> None:
        """Listen, unless every device here is switched off."""
        if all(device.fault("power_off") for device in self._devices.values()):
            await self.close()
        elif self._server is None:
            server = self._new_server()
            try:
                await server.serve_forever(background=True)
            except (RuntimeError, termios.error, ValueError):
                raise InputError(
                    f"{self._station.path}: cannot serve {self._endpoint}; a device's url must "
                    "name a free port on this machine (a pseudo-terminal needs parity=N)"
                ) from None
            self._server = server

    async def close(self) -> None:
        if self._server:
            await self._server.shutdown()  # type: ignore[no-untyped-call]
            self._server = None

    def _on_frame(self, sending: bool, frame: ModbusPDU) -> ModbusPDU:
        if sending:
            self._replied_at = time.monotonic()
            if (device := self._devices.get(frame.dev_id)) and device.fault("short_reply"):
                frame.registers = frame.registers[:1]
        return frame

    def _new_server(self) -> ModbusTcpServer | ModbusSerialServer:
        endpoint = self._endpoint
        devices = [
            device.as_pymodbus(lambda: time.monotonic() - self._replied_at)
            for device in self._devices.values()
        ]
        if isinstance(endpoint, SerialPort):
            return ModbusSerialServer(
                devices,
                port=endpoint.path,
                baudrate=endpoint.baud,
                parity=endpoint.parity,
                stopbits=endpoint.stopbits,
                ignore_missing_devices=True,
                trace_pdu=self._on_frame,
            )
        return ModbusTcpServer(
            devices,
            address=(endpoint.host, endpoint.port),
            framer=FramerType.RTU if endpoint.rtu_frames else FramerType.SOCKET,
            ignore_missing_devices=True,
            trace_pdu=self._on_frame,
        )
