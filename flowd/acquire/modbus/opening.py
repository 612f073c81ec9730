"""Opens sockets and serial ports, and says why one cannot be opened."""

import asyncio
import errno
import math
import os
import socket
import termios
import threading
import time
from contextlib import suppress
from ipaddress import ip_address
from typing import Any

import serial  # type: ignore[import-untyped]
from serial.rs485 import RS485Settings  # type: ignore[import-untyped]

from flowd.acquire.modbus.errors import LinkError
from flowd.station import SerialPort, Socket

_LOOK_UP_EVERY = 5.0
_LOOK_UP_POLL = 0.01
_PORT_PROBLEMS = {
    errno.ENOENT: "there is no such port; check the path, and that the adapter is plugged in",
    errno.EACCES: "permission is denied; add flowd's user to the port's group, often dialout",
    errno.EPERM: "the service or container may not use it; remove DevicePolicy and DeviceAllow "
    "from the unit, or give the container the device",
    errno.EAGAIN: "it is in use, by another program or under another path",
    errno.EBUSY: "it is in use by another program",
}


class Connector:
    """Connects to one host.

    A name look-up cannot be interrupted, so it has a thread of its own, and only one runs at a
    time. The addresses that were last found stay in use meanwhile, and if it fails.
    """

    def __init__(self, endpoint: Socket) -> None:
        self._endpoint = endpoint
        self._addresses: list[Any] = []
        self._problem: str | None = None
        self._looking_up = False
        self._next_look_up = 0.0
        with suppress(ValueError, OSError):
            ip_address(endpoint.host)
            self._addresses = self._resolve(socket.AI_NUMERICHOST)
            self._next_look_up = math.inf

    async def connect(self, time_limit: float) -> socket.socket:
        reason = ""
        for entry in list(await self._known_addresses(time_limit)):
            family, kind, protocol, _, address = entry
            try:
                return await _connect(socket.socket(family, kind, protocol), address, time_limit)
            except TimeoutError:
                reason = "the host does not answer"
            except OSError as error:
                reason = os.strerror(error.errno or 0).lower()
            self._addresses = sorted(self._addresses, key=lambda each: each == entry)
        raise LinkError(f"cannot connect to {self._endpoint}: {reason}")

    async def _known_addresses(self, time_limit: float) -> list[Any]:
        now = time.monotonic()
        if not (self._looking_up or now < self._next_look_up):
            self._looking_up = True
            self._next_look_up = now + _LOOK_UP_EVERY
            threading.Thread(target=self._look_up, name="host look-up", daemon=True).start()
            for _ in range(math.ceil(time_limit / _LOOK_UP_POLL)):
                if self._addresses or not self._looking_up:
                    break
                await asyncio.sleep(_LOOK_UP_POLL)
        if not self._addresses:
            problem = self._problem or "the name server has not answered yet"
            raise LinkError(f"cannot connect to {self._endpoint}: {problem}")
        return self._addresses

    def _look_up(self) -> None:
        try:
            found = self._resolve()
            if set(found) != set(self._addresses):  # Otherwise the one that works stays first.
                self._addresses = found
        except (OSError, UnicodeError):
            self._problem = "its name cannot be looked up; check it, or give the IP address"
        finally:
            self._looking_up = False

    def _resolve(self, flags: int = 0) -> list[Any]:
        host = self._endpoint.host
        port = self._endpoint.port
        return socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=flags)


async def _connect(connection: socket.socket, address: Any, time_limit: float) -> socket.socket:
    try:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        async with asyncio.timeout(time_limit):
            await asyncio.get_running_loop().sock_connect(connection, address)
    except BaseException:
        connection.close()
        raise
    return connection


def open_port(endpoint: SerialPort) -> Any:
    """A serial port that does not block, and that no other flowd can open."""
    try:
        port = serial.Serial(
            endpoint.path,
            endpoint.baud,
            parity=endpoint.parity,
            stopbits=endpoint.stopbits,
            timeout=0,
            exclusive=True,
        )
    except (termios.error, ValueError, OverflowError) as error:
        raise LinkError(f"{endpoint} rejects its baud rate or parity: {error}") from None
    except OSError as error:
        problem = _PORT_PROBLEMS.get(error.errno or 0, "it is not a working serial port")
        raise LinkError(f"cannot open {endpoint}: {problem}") from None
    if direction := endpoint.direction:
        try:
            port.rs485_mode = RS485Settings(
                rts_level_for_tx=direction.high_while_sending,
                rts_level_for_rx=not direction.high_while_sending,
                # pyserial cuts these down to whole milliseconds.
                delay_before_tx=(direction.milliseconds_before + 0.5) / 1000,
                delay_before_rx=(direction.milliseconds_after + 0.5) / 1000,
            )
        except (termios.error, ValueError, OSError):
            port.close()
            raise LinkError(
                f"the driver of {endpoint} has no RS-485 direction control; remove rs485 from the "
                "url, and use an adapter that switches by itself"
            ) from None
    return port
