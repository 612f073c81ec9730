"""Modbus TCP, in which a reply carries its request's label: the transaction identifier."""

import math
import time
from collections import defaultdict

from flowd.acquire.errors import NoiseError, NoReplyError
from flowd.acquire.framing import Frame, Request
from flowd.acquire.line import Answer, Line, Reply
from flowd.acquire.rtu import RtuLine
from flowd.station import DeviceSettings, Socket

_LATE_FOR = 8  # Timeouts, during which a gateway may hand on a late reply under a new label.
_MARKER_REST = 60.0
_MOST_ABANDONED = 256


class TcpLine(Line):
    def __init__(self, endpoint: Socket) -> None:
        super().__init__(endpoint)
        self._abandoned: dict[int, tuple[int, Request, float]] = {}
        self._markers_from: dict[int, float] = defaultdict(lambda: -math.inf)
        self._pads_replies = False
        self._has_labelled = False
        self._unlabelled: RtuLine | None = None

    async def read(
        self, device: DeviceSettings, request: Request, patience: float = math.inf
    ) -> Reply:
        """Some devices label every reply 0. Theirs are told apart as RTU replies are."""
        if not self._unlabelled:
            try:
                return await super().read(device, request, patience)
            except NoReplyError:
                if not self._unlabelled:
                    raise
        self._unlabelled.retried = self.retried
        return await self._unlabelled.read(device, request, patience)

    def close(self) -> None:
        super().close()
        if self._unlabelled:
            self._unlabelled.close()

    async def _ask(self, device: DeviceSettings, request: Request) -> Answer:
        """A gateway to a serial line labels whatever comes next, a late reply too.

        So after a lost reply, a marker goes before any other request of the same shape. Most
        devices are no gateways, and one that ignores markers is spared them for a while.
        """
        self._catch_up()
        history, now = self._units[device.unit], time.monotonic()
        entry, marker = history.unanswered.get(request.shape), None
        if entry and now - entry.last_asked_at > _LATE_FOR * device.timeout:
            del history.unanswered[request.shape]
        elif entry and (entry.mixed or entry.request != request):
            marker = history.marker(request) if now >= self._markers_from[device.unit] else None
        try:
            if marker:
                history.note_marker(marker, worked=False)
                answer = await self._exchange(device, marker)
                if answer.frame.exception in (5, 6, 10, 11):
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
        link, history = self._link, self._units[device.unit]
        deadline, misfit = asked_at + self._timeout(device, request), None
        while arrival := await link.next_arrival(deadline):
            frame, arrived_at = arrival
            if not (frame.label or self._has_labelled) and request.is_answered_by(frame):
                self._unlabelled, misfit = RtuLine(link.endpoint), frame
                break
            self._has_labelled |= frame.label == link.framer.label
            if frame.label != link.framer.label:
                misfit = misfit if self._pass_over(frame, arrived_at) else frame
            elif device.unit in (0, frame.unit) and request.is_answered_by(frame):
                if frame.exception not in (5, 11):
                    # The order of replies is no concern where labels tell them apart.
                    entry = history.unanswered.get(request.shape)
                    if entry and (entry.asked_at == asked_at or entry.mixed):
                        del history.unanswered[request.shape]
                    history.note_reply(request, frame)
                history.note_round_trip(arrived_at - asked_at)
                return Answer(frame, asked_at, arrived_at)
            else:
                misfit = frame
                break
        self._abandoned[link.framer.label] = device.unit, request, asked_at
        if len(self._abandoned) > _MOST_ABANDONED:
            del self._abandoned[next(iter(self._abandoned))]
        error = self._failure(device, request, misfit)
        if misfit or isinstance(error, NoiseError):
            link.close()  # A new connection starts on a frame's boundary, and with no backlog.
        raise error

    def _pass_over(self, frame: Frame, arrived_at: float) -> bool:
        if abandoned := self._abandoned.pop(frame.label, None):
            unit, request, asked_at = abandoned
            history = self._units[unit]
            history.note_lateness(asked_at, arrived_at)
            entry = history.unanswered.get(request.shape)
            if entry and entry.last_asked_at == asked_at and frame.shape == request.shape:
                del history.unanswered[request.shape]
        return frame.label != 0 and (self._link.framer.label - frame.label) % 0xFFFF < 256
