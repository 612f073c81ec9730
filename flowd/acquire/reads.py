"""What the schedule remembers of each request, and of each unit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import attrgetter

from flowd.acquire.errors import ReadError
from flowd.acquire.registers import RegisterBlock

_FIRST_BACKOFF = 0.25
LONGEST_BACKOFF = 1.9  # Just under two usual cycles, so that a device is soon missed and found.
_FIRST_MERGE_WAIT, _LONGEST_MERGE_WAIT = 4.0, 60.0
_error_of = attrgetter("error")


@dataclass(slots=True)
class Backoff:
    seconds: float = 0.0
    """Zero unless the last attempt failed."""
    retry_at: float = -math.inf

    @property
    def is_new(self) -> bool:
        """Whether it has failed no more than twice."""
        return self.seconds <= 2 * _FIRST_BACKOFF

    def lengthen(self, now: float, longest: float = LONGEST_BACKOFF) -> None:
        self.seconds = min(2 * self.seconds or _FIRST_BACKOFF, longest)
        self.retry_at = now + self.seconds

    def clear(self) -> None:
        self.seconds, self.retry_at = 0.0, -math.inf


@dataclass(eq=False, slots=True)
class BlockRead:
    """A block's request. While it has halves, they are read instead, and it is only tried."""

    block: RegisterBlock
    period: float
    parent: "BlockRead | None" = None
    halves: list["BlockRead"] = field(default_factory=list)
    read_at: float = -math.inf
    """When the round began in which it last succeeded."""
    backoff: Backoff = field(default_factory=Backoff)
    error: ReadError | None = None
    """Of its last attempt. Without one, it has no halves and does not back off."""
    answers_at_failure: int = 0
    """How many answers its unit had given when it last failed."""
    is_ignored: bool = False
    """Whether it gets no reply from a unit that answers other requests."""
    quickest_trip: float = math.inf

    def window(self, round_trip: float) -> float:
        """A steady delay cancels between two samples. The excess may have been on either leg."""
        excess = round_trip - self.quickest_trip
        if excess >= 0:
            return excess
        self.quickest_trip = round_trip
        return min(-excess, round_trip)

    def tree(self) -> Iterator["BlockRead"]:
        yield self
        for half in self.halves:
            yield from half.tree()

    def ancestors(self) -> list["BlockRead"]:
        """The largest first."""
        return [*self.parent.ancestors(), self.parent] if self.parent else []

    def is_in_use(self) -> bool:
        """Whether no merge has replaced it."""
        return not self.parent or (self in self.parent.halves and self.parent.is_in_use())

    def split(self, now: float) -> bool:
        """A hole between signals, or one wrong address, must not cost the others."""
        self.halves = [BlockRead(half, self.period, self) for half in self.block.halves()]
        for half in self.halves:  # They may be as slow to fail, so they count as retries.
            half.error, half.answers_at_failure = self.error, self.answers_at_failure - 1
        if self.halves:
            self.backoff = Backoff(_FIRST_MERGE_WAIT, now + _FIRST_MERGE_WAIT)
        return bool(self.halves)

    def put_off_merging(self, now: float) -> None:
        self.backoff.lengthen(now, _LONGEST_MERGE_WAIT)


@dataclass(eq=False, slots=True)
class UnitReads:
    """The reads of one unit, under however many device names."""

    roots: list[BlockRead] = field(default_factory=list)
    backoff: Backoff = field(default_factory=Backoff)
    """Of the unit as a whole, while it is silent."""
    error: ReadError | None = None
    """Set together with the backoff, and cleared with it."""
    answers: int = 0
    calls: int = 0
    """Attempts since it fell silent."""
    waited_in_full_at: float = -math.inf

    def note_answer(self) -> None:
        self.answers += 1
        if self.error:
            self.calls, self.error = 0, None
            self.backoff.clear()

    def note_silence(self, error: ReadError, now: float, longest: float) -> None:
        """One lost reply says little, so another of its reads may be tried in the same round."""
        is_first, self.error = not self.backoff.seconds, error
        self.backoff.lengthen(now, longest)
        if is_first:
            self.waited_in_full_at = now
            if any(not read.error for read in self.leaves()):
                self.backoff.retry_at = now

    def is_in_trouble(self) -> bool:
        return bool(self.error) or any(map(_error_of, self.roots))

    def reads(self) -> list[BlockRead]:
        return [read for root in self.roots for read in root.tree()]

    def leaves(self) -> list[BlockRead]:
        for root in self.roots:
            if root.halves:
                return [read for read in self.reads() if not read.halves]
        return self.roots

    def next_call(self) -> BlockRead:
        """What to ask a silent unit. Any one request may be the one that it never answers.

        So its reads take turns, and every other call is for one signal alone.
        """
        leaves, self.calls = self.leaves(), self.calls + 1
        read = min(leaves, key=lambda read: read.backoff.retry_at)
        if self.calls % 2 == 0 or not read.error:
            return read
        signals = [(leaf, tag) for leaf in leaves for tag in leaf.block.signals]
        # From both ends in turn, since wrong addresses tend to lie together.
        turn = self.calls // 2
        leaf, tag = signals[(~(turn // 2) if turn % 2 else turn // 2) % len(signals)]
        if len(leaf.block.signals) == 1:
            return leaf
        return BlockRead(leaf.block.part([tag]), leaf.period, leaf)
