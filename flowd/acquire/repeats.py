"""The replies that one RTU unit has given. With no label, only their bytes show a repeat."""

from collections import deque

from flowd.acquire.framing import Frame, Request
from flowd.acquire.outstanding import MOST_REMEMBERED

_REPLIES_REMEMBERED = 2  # For each request.


class GivenReplies:
    def __init__(self) -> None:
        self._replies: dict[Request, deque[Frame]] = {}
        self._counts: dict[Frame, int] = {}

    def add(self, request: Request, frame: Frame) -> None:
        if request not in self._replies:
            if len(self._replies) >= MOST_REMEMBERED:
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

    def is_doubtful(self, request: Request, frame: Frame) -> bool:
        """Whether it has answered another request, and is not this one's last reply."""
        others = self._counts.get(frame, 0) - self._replies.get(request, deque()).count(frame)
        return others > 0 and not self._is_last(request, frame)

    def _is_last(self, request: Request, frame: Frame) -> bool:
        own = self._replies.get(request)
        return own[-1] == frame if own else False

    def _forget(self, frame: Frame) -> None:
        if others := self._counts.pop(frame) - 1:
            self._counts[frame] = others
