"""What one unit may still send: late replies to unanswered requests.

An RTU reply says only its shape, but a unit answers in order or not at all. So a reply proves that
all that was asked before its own request is over. A marker is a request that is made for the sake
of that proof.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from flowd.acquire.framing import Frame, Request, Shape

_WARY_FOR = 60.0
MOST_REMEMBERED = 512  # Requests. Only ring buffers are read with more.
_OTHER_TABLE = {"holding": "input", "input": "holding", "coil": "discrete", "discrete": "coil"}
_STILL_TO_COME = (5, 11)  # Exceptions after which the device's own reply may follow.


@dataclass(slots=True)
class Unanswered:
    """The requests of one shape whose replies may yet come."""

    request: Request
    """The first of them."""
    asked_at: float
    last_asked_at: float
    mixed: bool = False
    heard_at: float | None = None
    """When the unit spoke after the last of them, or since then sent another late reply."""


class UnitHistory:
    def __init__(self) -> None:
        self.unanswered: dict[Shape, Unanswered] = {}
        self.round_trip = 0.0
        """About the longest of the recent ones that were in time."""
        self.slowest_reply = 0.0
        """Likewise, with the late ones."""
        self.lateness, self.late_at = 0.0, -math.inf
        """The round trip of the last reply that came after its timeout, and when that was."""
        self._is_served: dict[Request, bool] = {}
        self.last_frame: Frame | None = None
        self._wary_until = -math.inf
        self._marker_failures: dict[Request, int] = {}

    def note_request(self, request: Request, now: float) -> None:
        if entry := self.unanswered.get(request.shape):
            entry.last_asked_at, entry.heard_at = now, None
            entry.mixed |= entry.request != request
        else:
            self.unanswered[request.shape] = Unanswered(request, now, now)

    def note_frame(self, frame: Frame, now: float, proves: bool = True) -> Unanswered | None:
        """Forget what it proves to be over. The result is the earliest that it can answer."""
        may_be_repeat, self.last_frame = frame == self.last_frame, frame
        entries = self.unanswered
        own = next((e for e in entries.values() if e.request.is_answered_by(frame)), None)
        if frame.exception in _STILL_TO_COME:
            return own
        if own is None:
            self._wary_until = now + _WARY_FOR
        elif proves and not (may_be_repeat and len(entries) > 1):
            self.unanswered = {s: e for s, e in entries.items() if e.last_asked_at > own.asked_at}
        for entry in self.unanswered.values():
            if entry.heard_at is None or (entry is own and frame.exception is None):
                entry.heard_at = now
        return own

    def note_reply(self, request: Request, frame: Frame) -> None:
        """A request that was served makes a good marker."""
        self._is_served[request] = frame.exception is None
        if len(self._is_served) > MOST_REMEMBERED:
            del self._is_served[next(iter(self._is_served))]

    def note_round_trip(self, seconds: float) -> None:
        self.round_trip = max(seconds, 0.9 * self.round_trip)
        self.slowest_reply = max(seconds, 0.9 * self.slowest_reply)

    def note_lateness(self, asked_at: float, now: float) -> None:
        self.lateness, self.late_at = now - asked_at, now
        self.slowest_reply = max(self.lateness, self.slowest_reply)

    def give_up_on_old_requests(self, now: float, quiet: float) -> None:
        """A unit that is alive, and has sent no late reply for so long, is not going to."""
        for shape, entry in list(self.unanswered.items()):
            if entry.heard_at is not None and now - entry.heard_at > quiet:
                del self.unanswered[shape]

    def is_wary(self, now: float) -> bool:
        """Whether the unit has lately sent a frame that nothing had asked for."""
        return now < self._wary_until

    def marker(self, request: Request) -> Request | None:
        """One whose reply would show that nothing can pass for this request's any more."""
        last_asked_at = self.unanswered[request.shape].last_asked_at

        def is_proof(marker: Request) -> bool:
            entry = self.unanswered.get(marker.shape)
            return entry is None or entry.asked_at > last_asked_at

        markers = filter(is_proof, self._markers(request))
        return min(markers, key=lambda marker: self._marker_failures.get(marker, 0), default=None)

    def note_marker(self, marker: Request, worked: bool) -> None:
        if len(self._marker_failures) >= MOST_REMEMBERED:
            self._marker_failures.clear()
        self._marker_failures[marker] = -1 if worked else self._marker_failures.get(marker, 0) + 1

    def _markers(self, request: Request) -> Iterator[Request]:
        """Those that the device is most likely to answer come first."""
        served = [asked for asked, is_served in self._is_served.items() if is_served]
        yield from {asked.shape: asked for asked in reversed(served)}.values()
        base = max(served, key=lambda asked: asked.registers, default=request)
        step = 8 if base.shape[0] <= 2 else 1
        # Whole floats first, since some devices will not give half of one.
        yield from (base._replace(registers=n * step) for n in (2, 1) if n * step < base.registers)
        yield base._replace(table=_OTHER_TABLE[base.table])
        for more in (2 * step, step):
            if base.registers + more <= min(62, 65536 - base.address):
                yield base._replace(registers=base.registers + more)
