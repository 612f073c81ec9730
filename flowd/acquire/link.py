"""A socket or a serial port as a carrier of frames. It opens itself, and listens all the time."""

import asyncio
import math
import os
import select
import time
from collections import deque
from typing import Any

from flowd.acquire.framing import Frame, Framer, Request
from flowd.acquire.opening import Connector, open_port
from flowd.station import DeviceSettings, SerialPort, Socket

_FRAME_OVERHEAD = 13  # Bytes: a request, and a reply without its data.
_FLOOD = 16384  # Bytes between two requests. Searching more would hold up the cycle.
_SETTLING = 0.05  # For a device to close its connection, or a serial server to empty its buffer.


class Link:
    def __init__(self, endpoint: Socket | SerialPort, framer: Framer) -> None:
        self.endpoint, self.framer = endpoint, framer
        self.arrivals: deque[tuple[Frame, float]] = deque(maxlen=1024)
        """Frames with their times on the monotonic clock."""
        self.requests_sent = 0
        """Since it was last opened."""
        self.closes_after_reply = False
        self._connector = Connector(endpoint) if isinstance(endpoint, Socket) else None
        self._character_time = endpoint.character_time if isinstance(endpoint, SerialPort) else 0.0
        # RTU frames are told apart by 3.5 characters of silence.
        self._gap = max(3.5 * self._character_time, 0.00175) if self._character_time else 0.0
        self._file: Any = None
        self._descriptor = -1
        self._waiter: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._deadline = self._timer_due = math.inf
        self._quiet_since = -math.inf
        self._received = 0

    @property
    def is_open(self) -> bool:
        return self._file is not None

    def time_on_the_wire(self, request: Request) -> float:
        if not self._character_time:
            return 0.0
        switching = 0
        if isinstance(self.endpoint, SerialPort) and (direction := self.endpoint.direction):
            switching = direction.milliseconds_before + direction.milliseconds_after
        return (_FRAME_OVERHEAD + request.shape[1]) * self._character_time + switching / 1000

    async def prepare(self, device: DeviceSettings) -> None:
        """Wait until a request may be sent to this device. Raises LinkError."""
        if self._file and self.closes_after_reply and self.requests_sent:
            await self._wait(self._quiet_since + _SETTLING)
            self.closes_after_reply = not self._file
        if self._gap or device.pause_between_requests:
            gap = max(self._gap, device.pause_between_requests)
            latest = time.monotonic() + gap + device.timeout  # Noise may never stop.
            while time.monotonic() < (quiet_at := min(self._quiet_since + gap, latest)):
                await self._wait(quiet_at)
        if self._file and self.endpoint.rtu_frames:
            self._receive()  # What is there before a request is no reply to it.
        if not self._file:
            await self._open(device)

    def send(self, unit: int, request: Request) -> None:
        data = self.framer.encode(unit, request)
        self.requests_sent += 1
        self._received, self._quiet_since = 0, time.monotonic()
        try:
            if self._file and os.write(self._descriptor, data) < len(data):
                self.close()
        except OSError:
            self.close()

    async def next_arrival(self, deadline: float) -> tuple[Frame, float] | None:
        """None once the deadline has passed or the link has closed."""
        while not self.arrivals and self._file and time.monotonic() < deadline:
            await self._wait(deadline)
        if self._file and not self.arrivals:
            self._receive()  # It may be flowd that is late, and not the device.
        return self.arrivals.popleft() if self.arrivals else None

    def close(self) -> None:
        if self._file:
            self._loop.remove_reader(self._descriptor)
            self._file.close()
            self._file = None
            self._wake()

    async def _open(self, device: DeviceSettings) -> None:
        if isinstance(self.endpoint, SerialPort):
            self._file = open_port(self.endpoint)
        elif self._connector:
            self._file = await self._connector.connect(device.timeout)
        self._loop, self.requests_sent, self._received = asyncio.get_running_loop(), 0, 0
        self._descriptor = self._file.fileno()
        self._loop.add_reader(self._descriptor, self._on_readable)
        # A serial server hands a new client what the line said while it had none.
        may_hold_replies = self.endpoint.rtu_frames and not self.closes_after_reply
        if pause := max(device.pause_after_connect, _SETTLING * may_hold_replies):
            await asyncio.sleep(pause)

    def _wait(self, deadline: float) -> asyncio.Future[None]:
        """Most waits end early, so one timer serves many."""
        self._waiter, self._deadline = self._loop.create_future(), deadline
        if deadline < self._timer_due:
            self._set_timer()
        return self._waiter

    def _set_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_later(self._deadline - time.monotonic(), self._on_timer)
        self._timer_due = self._deadline

    def _on_timer(self) -> None:
        was_due, self._timer, self._timer_due = self._timer_due, None, math.inf
        if self._deadline <= was_due:
            self._wake()
        elif self._waiter and not self._waiter.done():
            self._set_timer()

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def _on_readable(self) -> None:
        if self._receive() == b"" and self._file:
            # A serial port is gone if it claims to have bytes, and gives none.
            readiness = select.poll()
            readiness.register(self._descriptor, select.POLLIN)
            if readiness.poll(0) and self._receive() == b"":
                self.close()

    def _receive(self) -> bytes | None:
        try:
            data = os.read(self._descriptor, 2048)
        except BlockingIOError:
            return None
        except OSError:
            data = b""
        if data:
            self._quiet_since = now = time.monotonic()
            self._received += len(data)
            for frame in self.framer.feed(data):
                self.arrivals.append((frame, now))
            if self._received > _FLOOD:
                self.close()
            elif self.arrivals:
                self._wake()
        elif self._connector:
            self.close()
        return data
