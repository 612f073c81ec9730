"""Modbus TCP, in which a reply carries its request's transaction id."""

import math
import time
from collections import defaultdict

from flowd.acquire.modbus.errors import (
    BUSY,
    FROM_GATEWAY,
    REPLY_MAY_FOLLOW,
    NoiseError,
    NoReplyError,
)
from flowd.acquire.modbus.framing import Frame, Request
from flowd.acquire.modbus.line import Answer, Line, Reply
from flowd.acquire.modbus.rtu import RtuLine
from flowd.station import DeviceSettings, Socket

_LATE_FOR = 8  # Timeouts, during which a gateway may pass on a late reply under a new id.
_MARKER_REST = 60.0
_MOST_ABANDONED = 256


class TcpLine(Line):
    def __init__(self, endpoint: Socket) -> None:
        super().__init__(endpoint)
        self._abandoned: dict[int, tuple[int, Request, float]] = {}
        """By transaction id, the unit, request and time of each read that got no answer."""
        self._markers_from: dict[int, float] = defaultdict(lambda: -math.inf)
        self._pads_replies = False
        self._returns_ids = False
        self._without_ids: RtuLine | None = None
        """Takes over if the device puts 0 in every transaction id."""

    async def read(
        self, device: DeviceSettings, request: Request, time_limit: float = math.inf
    ) -> Reply:
        """Replies whose transaction id is always 0 are matched as RTU replies are."""
        if not self._without_ids:
            try:
                return await super().read(device, request, time_limit)
            except NoReplyError:
                if not self._without_ids:
                    raise
        self._without_ids.retried = self.retried
        return await self._without_ids.read(device, request, time_limit)

    def close(self) -> None:
        super().close()
        if self._without_ids:
            self._without_ids.close()

    async def _ask(self, device: DeviceSettings, request: Request) -> Answer:
        """A gateway to a serial line gives the current id to whatever comes next, even if late.

        So after a lost reply, a marker goes before any other request of the same shape. Most
        devices are not gateways, and one that ignores markers is spared them for a while.
        """
        self._drain_arrivals()
        history = self._units[device.unit]
        now = time.monotonic()
        entry = history.unanswered.get(request.shape)
        marker = None
        if entry and now - entry.last_asked_at > _LATE_FOR * device.timeout:
            del history.unanswered[request.shape]
        elif entry and (entry.mixed or entry.request != request):
            marker = history.marker(request) if now >= self._markers_from[device.unit] else None
        try:
            if marker:
                history.note_marker(marker, worked=False)
                answer = await self._exchange(device, marker)
                if answer.frame.exception in (*BUSY, *FROM_GATEWAY):
                    return answer
                history.note_marker(marker, worked=True)
                history.unanswered.clear()
            answer = await self._exchange(device, request)
        except NoReplyError as error:
            if marker and type(error) is NoReplyError:
                self._markers_from[device.unit] = now + _MARKER_REST
            raise
        if self._link.framer.has_leftovers and not self._pads_replies:
            # With no checksum, bytes after a reply may have been pushed out of its middle.
            self._link.close()
            answer = await self._exchange(device, request)
        self._pads_replies = self._link.framer.has_leftovers
        return answer

    async def _listen(self, device: DeviceSettings, request: Request, asked_at: float) -> Answer:
        link = self._link
        history = self._units[device.unit]
        deadline = asked_at + self._timeout(device, request)
        mismatched = None
        while arrival := await link.next_arrival(deadline):
            frame, arrived_at = arrival
            if not (frame.transaction_id or self._returns_ids) and request.is_answered_by(frame):
                self._without_ids = RtuLine(link.endpoint)
                mismatched = frame
                break
            self._returns_ids |= frame.transaction_id == link.framer.transaction_id
            if frame.transaction_id != link.framer.transaction_id:
                mismatched = mismatched if self._note_stray(frame, arrived_at) else frame
            elif device.unit in (0, frame.unit) and request.is_answered_by(frame):
                if frame.exception not in REPLY_MAY_FOLLOW:
                    # The order of replies is no concern where ids tell them apart.
                    entry = history.unanswered.get(request.shape)
                    if entry and (entry.asked_at == asked_at or entry.mixed):
                        del history.unanswered[request.shape]
                    history.note_reply(request, frame)
                history.note_round_trip(arrived_at - asked_at)
                return Answer(frame, asked_at, arrived_at)
            else:
                mismatched = frame
                break
        self._abandoned[link.framer.transaction_id] = device.unit, request, asked_at
        if len(self._abandoned) > _MOST_ABANDONED:
            del self._abandoned[next(iter(self._abandoned))]
        error = self._failure(device, request, mismatched)
        if mismatched or isinstance(error, NoiseError):
            link.close()  # A new connection starts on a frame's boundary, and with no backlog.
        raise error

    def _note_stray(self, frame: Frame, arrived_at: float) -> bool:
        if abandoned := self._abandoned.pop(frame.transaction_id, None):
            unit, request, asked_at = abandoned
            history = self._units[unit]
            history.note_lateness(asked_at, arrived_at)
            entry = history.unanswered.get(request.shape)
            if entry and entry.last_asked_at == asked_at and frame.shape == request.shape:
                del history.unanswered[request.shape]
        return frame.transaction_id != 0 and self._link.framer.is_recent(frame.transaction_id)
