"""Delays that grow with each failure."""

import math
from dataclasses import dataclass


@dataclass(slots=True)
class Backoff:
    """The delay before the next attempt, in seconds, and when that attempt is due.

    >>> backoff = Backoff(first=1.0, longest=3.0)
    >>> for now in (10.0, 11.0, 13.0):
    ...     backoff.lengthen(now)
    ...     print(backoff.delay, backoff.retry_at)
    1.0 11.0
    2.0 13.0
    3.0 16.0
    >>> backoff.reset()
    >>> backoff.delay, backoff.retry_at
    (0.0, -inf)
    """

    first: float
    longest: float
    growth: float = 2.0
    delay: float = 0.0
    """Zero unless the last attempt failed."""
    retry_at: float = -math.inf

    def lengthen(self, now: float, longest: float | None = None) -> None:
        """Note a failure at `now`. `longest` replaces the usual limit for this failure only."""
        limit = self.longest if longest is None else longest
        self.delay = min(self.growth * self.delay or self.first, limit)
        self.retry_at = now + self.delay

    def reset(self) -> None:
        self.delay = 0.0
        self.retry_at = -math.inf
