"""One connection to Modbus devices. This is the only module that knows pymodbus."""

import asyncio
import termios
import time
from typing import NamedTuple

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient

from flowd.acquire.registers import Request
from flowd.station.devices import DeviceSettings, SerialPort, Socket

_FRAME_OVERHEAD = 13  # Bytes: a request, and a reply without its registers.
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "gateway path unavailable",
    11: "no reply behind the gateway",
}


class ReadError(Exception):
    """A read gave no registers."""


class NoReplyError(ReadError):
    """No fitting reply came in time. It may yet come."""


class BadAddressError(ReadError):
    """The device does not have all of these registers."""


class Reply(NamedTuple):
    words: list[int]
    sampled_at: float
    """On the monotonic clock: halfway through the round trip."""
    round_trip: float


class Line:
    """A socket or a serial port, on which devices are asked one at a time. It opens itself."""

    def __init__(self, endpoint: Socket | SerialPort) -> None:
        self._endpoint = endpoint
        self._client: AsyncModbusTcpClient | AsyncModbusSerialClient | None = None
        self._character_time = endpoint.character_time if isinstance(endpoint, SerialPort) else 0.0

    async def read(self, device: DeviceSettings, request: Request) -> Reply:
        client = await self._connected(device.timeout)
        if self._character_time:  # RTU frames are told apart by 3.5 characters of silence.
            await asyncio.sleep(max(3.5 * self._character_time, 0.00175))
        table, address, count = request
        on_the_wire = (_FRAME_OVERHEAD + 2 * count) * self._character_time
        client.ctx.comm_params.timeout_connect = device.timeout + on_the_wire
        ask = client.read_input_registers if table == "input" else client.read_holding_registers

        asked_at = time.monotonic()
        try:
            reply = await ask(address, count=count, device_id=device.unit)
        except (ModbusException, OSError):
            raise NoReplyError(f"no reply from unit {device.unit} at {self._endpoint}") from None
        if reply.isError():
            code = reply.exception_code
            error = BadAddressError if code in (2, 3) else ReadError
            raise error(f"refused with exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
        if len(reply.registers) != count:
            raise NoReplyError(f"the reply has {len(reply.registers)} registers, not {count}")
        round_trip = time.monotonic() - asked_at
        return Reply(list(reply.registers), asked_at + round_trip / 2, round_trip)

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def _connected(self, patience: float) -> AsyncModbusTcpClient | AsyncModbusSerialClient:
        if self._client and self._client.connected:
            return self._client
        self.close()
        self._client = client = self._new_client(patience)
        try:
            if await client.connect():
                return client
        except (termios.error, ValueError) as error:
            raise ReadError(f"{self._endpoint} rejects its baud rate or parity: {error}") from None
        if isinstance(self._endpoint, SerialPort):
            raise ReadError(f"cannot open {self._endpoint}; is it there, free and permitted?")
        raise ReadError(f"cannot connect to {self._endpoint}")

    def _new_client(self, timeout: float) -> AsyncModbusTcpClient | AsyncModbusSerialClient:
        # Retrying and reconnecting are the poller's: it knows who else waits for the line.
        endpoint = self._endpoint
        if isinstance(endpoint, SerialPort):
            return AsyncModbusSerialClient(
                endpoint.path,
                baudrate=endpoint.baud,
                parity=endpoint.parity,
                stopbits=endpoint.stopbits,
                timeout=timeout,
                retries=0,
                reconnect_delay=0,
            )
        return AsyncModbusTcpClient(
            endpoint.host,
            port=endpoint.port,
            framer=FramerType.RTU if endpoint.rtu_frames else FramerType.SOCKET,
            timeout=timeout,
            retries=0,
            reconnect_delay=0,
        )
