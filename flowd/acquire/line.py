"""Asks the devices on one socket or serial port, and takes no reply for another request's."""

import math
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from flowd.acquire import errors
from flowd.acquire.errors import ClosedError, NoReplyError, ReadError
from flowd.acquire.framing import Frame, Framer, Request, Shape
from flowd.acquire.link import Link
from flowd.acquire.outstanding import UnitHistory
from flowd.station import DeviceSettings, SerialPort, Socket

_SILENCES_BEFORE_REOPENING = 4  # A connection whose other end has lost power looks open.
_LATE_FOR = 10.0  # After a late reply, silence is put down to lateness for so long.


class Reply(NamedTuple):
    words: list[int]
    sampled_at: float
    """On the monotonic clock: halfway through the round trip."""
    round_trip: float


@dataclass(slots=True)
class Answer:
    """A frame that answers a request, perhaps with an exception."""

    frame: Frame
    asked_at: float
    arrived_at: float


class Line(ABC):
    """Devices are asked one at a time. Two devices with one unit share its history."""

    def __init__(self, endpoint: Socket | SerialPort) -> None:
        self._units: dict[int, UnitHistory] = defaultdict(UnitHistory)
        self._link = Link(endpoint, Framer(endpoint.rtu_frames, self._awaits))
        self._silences = 0
        self._patience = math.inf
        self.retried: list[ReadError] = []
        """The failures in the last read that were followed by a retry."""

    async def read(
        self, device: DeviceSettings, request: Request, patience: float = math.inf
    ) -> Reply:
        """Raises ReadError. `patience`, in seconds, limits the timeout and the retries."""
        self._patience = patience
        self.retried.clear()
        answer = await self._ask(device, request)
        frame, asked_at, arrived_at = answer.frame, answer.asked_at, answer.arrived_at
        if (code := frame.exception) is not None:
            raise errors.exception_error(code)
        return Reply(request.words(frame.data), (asked_at + arrived_at) / 2, arrived_at - asked_at)

    def close(self) -> None:
        """It opens again when it is needed, and remembers which replies may still come."""
        self._link.close()

    @abstractmethod
    async def _ask(self, device: DeviceSettings, request: Request) -> Answer:
        """Exchange the request, and before it whatever is needed to be sure of the reply."""

    @abstractmethod
    async def _listen(self, device: DeviceSettings, request: Request, asked_at: float) -> Answer:
        """Wait for the answer to the request that has just been sent."""

    @abstractmethod
    def _pass_over(self, frame: Frame, arrived_at: float) -> bool:
        """Take note of a frame that is not awaited. Whether it is a late or repeated reply."""

    async def _exchange(self, device: DeviceSettings, request: Request) -> Answer:
        link, retries = self._link, device.retries
        if self._patience < math.inf:
            retries = int(min(retries, max(self._patience / device.timeout - 1, 0)))
        while True:
            await link.prepare(device)
            self._catch_up()
            self._units[device.unit].note_request(request, asked_at := time.monotonic())
            link.send(device.unit, request)
            try:
                answer = await self._listen(device, request, asked_at)
            except NoReplyError as error:
                if isinstance(error, ClosedError) and link.requests_sent > 1:
                    link.closes_after_reply = link.requests_sent == 2
                    continue  # It closed an old connection, which says nothing of the device.
                self._silences += 1
                if self._silences % _SILENCES_BEFORE_REOPENING == 0:
                    link.close()
                if not retries:
                    raise
                self.retried.append(error)
            else:
                self._silences = 0
                if not retries or (code := answer.frame.exception) not in (6, 11):
                    return answer
                self.retried.append(errors.exception_error(code))
            retries -= 1

    def _catch_up(self) -> None:
        while self._link.arrivals:
            self._pass_over(*self._link.arrivals.popleft())

    def _awaits(self, unit: int, shape: Shape) -> bool:
        return unit in self._units and shape in self._units[unit].unanswered

    def _timeout(self, device: DeviceSettings, request: Request) -> float:
        timeout = device.timeout
        if self._patience < timeout:
            timeout = min(timeout, max(self._patience, 3 * self._units[device.unit].slowest_reply))
        return timeout + self._link.time_on_the_wire(request)

    def _failure(self, device: DeviceSettings, request: Request, misfit: Frame | None) -> ReadError:
        """Why there is no answer, going by what came instead."""
        link, history = self._link, self._units[device.unit]
        who = f"unit {device.unit} at {link.endpoint}"
        if misfit and device.unit not in (0, misfit.unit):
            return errors.WrongUnitError(
                f"unit {misfit.unit} answered a request to {who}; check the device's unit"
            )
        if misfit:
            return errors.WrongReplyError(_mismatch(request, misfit))
        if noise := link.framer.noise:
            advice = "check that the url's scheme and port are those of the device"
            if link.endpoint.rtu_frames:
                advice = "check the baud rate, the parity, the wiring and the termination"
            return errors.NoiseError(
                f"noise instead of a reply from {who}: {len(noise)} bytes that are no valid "
                f"frame, starting {noise[:8].hex(' ')}; {advice}"
            )
        if not link.is_open:
            return ClosedError(f"the connection closed before {who} replied")
        if history.lateness > device.timeout and time.monotonic() < history.late_at + _LATE_FOR:
            return errors.LateReplyError(
                f"{who} replies late, after {history.lateness:.2f} s; raise its timeout"
            )
        echo = ", only the echo of the request" if link.framer.echoed else ""
        return NoReplyError(f"no reply from {who}{echo}")


def _mismatch(request: Request, frame: Frame) -> str:
    function, size = request.shape
    if frame.asked_function != function:
        return f"the reply is for function {frame.asked_function}, not {function}"
    if request.is_answered_by(frame):
        return "the reply has another transaction identifier than the request"
    got, width = len(frame.data), size // request.registers
    if function <= 2 or got % width:
        problem = f"the reply has {got} bytes, not {size}"
    else:
        problem = f"the reply has {got // width} registers, not {request.registers}"
    if function > 2 and got == (size // 2 if request.wide else 2 * size):
        problem += f"; if its registers have {16 if request.wide else 32} bits, "
        problem += "check register_width and the signal's type"
    return problem
