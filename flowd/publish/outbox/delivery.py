"""What has yet to be delivered, and what may have been."""

import math
import time
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from flowd.ledger import Message
from flowd.publish.outbox.ranges import Ranges

_MOST_OVERTAKEN = 4


class _Acknowledged(NamedTuple):
    at: float
    first: int
    last: int
    is_repeat: bool


class DeliveryTracker:
    """Numbered rows of the ledger that are to be delivered at least once.

    A row is unsent, on its way, acknowledged or held, and is pending until it is settled.
    """

    def __init__(self, runs: Iterable[tuple[int, int]]) -> None:
        self.pending = Ranges()
        for run in runs:  # They may overlap.
            self.pending.add(*run)
        self.unsent = Ranges(self.pending.runs)
        self.held = Ranges()
        """The rows of which the broker has refused a part."""
        self._repeated = Ranges()
        self._acknowledged: deque[_Acknowledged] = deque()

    def add(self, first: int, last: int) -> None:
        self.pending.add(first, last)
        self.unsent.add(first, last)

    def forget_below(self, first: int) -> None:
        for ranges in (self.pending, self.unsent, self.held, self._repeated):
            ranges.remove(0, first - 1)

    def acknowledge(self, first: int, last: int) -> None:
        is_repeat = self._repeated.holds(first, last)
        self._acknowledged.append(_Acknowledged(time.monotonic(), first, last, is_repeat))

    def hold(self, first: int, last: int) -> None:
        self.held.add(first, last)

    def release(self) -> None:
        """The broker may take now what it refused."""
        for run in self.held.runs:
            self.unsent.add(*run)
        self.held = Ranges()

    def settle(self, up_to: float) -> None:
        while self._acknowledged and self._acknowledged[0].at <= up_to:
            _, first, last, _ = self._acknowledged.popleft()
            self.pending.remove(first, last)
            self._repeated.remove(first, last)

    def start_over(self, requeue_from: float = -math.inf) -> None:
        """The connection is gone. What was acknowledged from that time on goes again, but only
        once, or a link whose connections are all short would make no progress."""
        acknowledged = self._acknowledged
        self._acknowledged = deque()
        self.unsent = Ranges(self.pending.runs)
        for each in acknowledged:
            if each.is_repeat or each.at < requeue_from:
                self._acknowledged.append(each)
                self.unsent.remove(each.first, each.last)
            else:
                self._repeated.add(each.first, each.last)
        for run in self.held.runs:
            self.unsent.remove(*run)

    def requeue_unsettled(self) -> None:
        """All that is not settled goes again."""
        self._acknowledged.clear()
        self.unsent = Ranges(self.pending.runs)
        self.held = Ranges()
        self._repeated = Ranges()


class CycleTracker(DeliveryTracker):
    """The rows are cycles, of which those with a meter's latest reading are current."""

    def __init__(self, runs: Iterable[tuple[int, int]]) -> None:
        super().__init__(runs)
        self.current: dict[int, Sequence[Message]] = {}
        self.overtaken: dict[int, Sequence[Message]] = {}
        """The last few of the backlog, so that a short delay needs no recomputing."""

    def offer(self, cycle: int, messages: Sequence[Message]) -> None:
        """A cycle whose readings are all overtaken becomes backlog."""
        later = {message.meter for message in messages}
        kept = {cycle: messages}
        for earlier, own in reversed(self.current.items()):
            if not later >= (meters := {message.meter for message in own}):
                later |= meters
                kept = {earlier: own} | kept
            else:
                self.overtaken[earlier] = own
        self.current = kept
        for old in [each for each in self.overtaken if each < cycle - _MOST_OVERTAKEN]:
            del self.overtaken[old]

    def put_back(self, cycle: int, messages: Sequence[Message]) -> None:
        """Readings that did not arrive are still current, unless later ones have come."""
        current = self.current | {cycle: messages}
        self.current = {}
        for each in sorted(current):
            self.offer(each, current[each])

    def take_current(self) -> dict[int, Sequence[Message]]:
        current = self.current
        self.current = {}
        for cycle in current:
            self.unsent.remove(cycle, cycle)
        return current
