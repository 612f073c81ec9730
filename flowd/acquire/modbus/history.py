"""What one unit may still send: late replies, and repeats of earlier ones.

An RTU reply says only its shape, but a unit answers in order or not at all. So a reply proves that
all that was asked before its own request is over. A marker is a request that is made for the sake
of that proof.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from flowd.acquire.modbus.errors import REPLY_MAY_FOLLOW
from flowd.acquire.modbus.framing import Frame, Request, Shape

_STRAYS_EXPECTED_FOR = 60.0
_MOST_REMEMBERED = 512  # Requests. Only ring buffers are read with more.
_REPLIES_REMEMBERED = 2  # For each request.
_OTHER_TABLE = {"holding": "input", "input": "holding", "coil": "discrete", "discrete": "coil"}


@dataclass(slots=True)
class Unanswered:
    """The requests of one shape whose replies may yet come."""

    request: Request
    """The first of these requests."""
    asked_at: float
    last_asked_at: float
    mixed: bool = False
    """Whether the requests differ."""
    heard_at: float | None = None
    """When the unit first sent a frame after the last request, or last sent a late reply."""


class UnitHistory:
    """One unit's unanswered requests, its round trips, and the markers that work for it."""

    def __init__(self) -> None:
        self.unanswered: dict[Shape, Unanswered] = {}
        self.round_trip = 0.0
        """A decaying maximum of the round trips that ended within the timeout."""
        self.slowest_reply = 0.0
        """A decaying maximum of all round trips, late ones included."""
        self.lateness = 0.0
        """The round trip of the last reply that came after its timeout."""
        self.late_at = -math.inf
        self._is_served: dict[Request, bool] = {}
        self.last_frame: Frame | None = None
        self._strays_until = -math.inf
        self._marker_failures: dict[Request, int] = {}

    def note_request(self, request: Request, now: float) -> None:
        if entry := self.unanswered.get(request.shape):
            entry.last_asked_at = now
            entry.heard_at = None
            entry.mixed |= entry.request != request
        else:
            self.unanswered[request.shape] = Unanswered(request, now, now)

    def note_frame(self, frame: Frame, now: float, proves: bool = True) -> Unanswered | None:
        """Drop the requests that the frame proves over. Returns the earliest that it matches."""
        may_be_repeat = frame == self.last_frame
        self.last_frame = frame
        entries = self.unanswered
        own = next((e for e in entries.values() if e.request.is_answered_by(frame)), None)
        if frame.exception in REPLY_MAY_FOLLOW:
            return own
        if own is None:
            self._strays_until = now + _STRAYS_EXPECTED_FOR
        elif proves and not (may_be_repeat and len(entries) > 1):
            self.unanswered = {s: e for s, e in entries.items() if e.last_asked_at > own.asked_at}
        for entry in self.unanswered.values():
            if entry.heard_at is None or (entry is own and frame.exception is None):
                entry.heard_at = now
        return own

    def note_reply(self, request: Request, frame: Frame) -> None:
        """Remember whether the request was served. A served request makes a good marker."""
        self._is_served[request] = frame.exception is None
        if len(self._is_served) > _MOST_REMEMBERED:
            del self._is_served[next(iter(self._is_served))]

    def note_round_trip(self, seconds: float) -> None:
        self.round_trip = max(seconds, 0.9 * self.round_trip)
        self.slowest_reply = max(seconds, 0.9 * self.slowest_reply)

    def note_lateness(self, asked_at: float, now: float) -> None:
        self.lateness = now - asked_at
        self.late_at = now
        self.slowest_reply = max(self.lateness, self.slowest_reply)

    def give_up_on_old_requests(self, now: float, quiet: float) -> None:
        """Expect no more late replies from a live unit that has sent none for `quiet` seconds."""
        for shape, entry in list(self.unanswered.items()):
            if entry.heard_at is not None and now - entry.heard_at > quiet:
                del self.unanswered[shape]

    def sends_strays(self, now: float) -> bool:
        """Whether the unit has lately sent a frame that nothing had asked for."""
        return now < self._strays_until

    def marker(self, request: Request) -> Request | None:
        """A request whose reply would prove that no late reply can be taken for this one's."""
        last_asked_at = self.unanswered[request.shape].last_asked_at

        def is_proof(marker: Request) -> bool:
            entry = self.unanswered.get(marker.shape)
            return entry is None or entry.asked_at > last_asked_at

        markers = filter(is_proof, self._markers(request))
        return min(markers, key=lambda marker: self._marker_failures.get(marker, 0), default=None)

    def note_marker(self, marker: Request, worked: bool) -> None:
        if len(self._marker_failures) >= _MOST_REMEMBERED:
            self._marker_failures.clear()
        self._marker_failures[marker] = -1 if worked else self._marker_failures.get(marker, 0) + 1

    def _markers(self, request: Request) -> Iterator[Request]:
        """Candidate markers. The device is most likely to answer the first."""
        served = [asked for asked, is_served in self._is_served.items() if is_served]
        yield from {asked.shape: asked for asked in reversed(served)}.values()
        base = max(served, key=lambda asked: asked.registers, default=request)
        step = 8 if base.shape[0] <= 2 else 1
        # Whole floats first, since some devices will not give half of one.
        yield from (replace(base, registers=n * step) for n in (2, 1) if n * step < base.registers)
        yield replace(base, table=_OTHER_TABLE[base.table])
        for more in (2 * step, step):
            if base.registers + more <= min(62, 65536 - base.address):
                yield replace(base, registers=base.registers + more)


class RecentReplies:
    """One RTU unit's recent replies. With no transaction id, only the bytes show a repeat."""

    def __init__(self) -> None:
        self._replies: dict[Request, deque[Frame]] = {}
        self._counts: dict[Frame, int] = {}

    def add(self, request: Request, frame: Frame) -> None:
        if request not in self._replies:
            if len(self._replies) >= _MOST_REMEMBERED:
                for old in self._replies.pop(next(iter(self._replies))):
                    self._forget(old)
            self._replies[request] = deque()
        if not self._is_last(request, frame):
            (own := self._replies[request]).append(frame)
            self._counts[frame] = self._counts.get(frame, 0) + 1
            if len(own) > _REPLIES_REMEMBERED:
                self._forget(own.popleft())

    def __contains__(self, frame: Frame) -> bool:
        return frame in self._counts

    def may_be_repeat(self, request: Request, frame: Frame) -> bool:
        """Whether the frame has answered another request, and is not this one's last reply."""
        others = self._counts.get(frame, 0) - self._replies.get(request, deque()).count(frame)
        return others > 0 and not self._is_last(request, frame)

    def _is_last(self, request: Request, frame: Frame) -> bool:
        own = self._replies.get(request)
        return own[-1] == frame if own else False

    def _forget(self, frame: Frame) -> None:
        if others := self._counts.pop(frame) - 1:
            self._counts[frame] = others
