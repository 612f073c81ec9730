"""What has yet to be delivered, and what may have been."""

import time
from collections import deque
from collections.abc import Iterable

from flowd.publish.ranges import Ranges


class DeliveryTracker:
    """Numbered rows of the ledger that are to be delivered at least once."""

    def __init__(self, runs: Iterable[tuple[int, int]]) -> None:
        self.pending = Ranges()
        for run in runs:  # They may overlap.
            self.pending.add(*run)
        self.unsent = Ranges(self.pending.runs)
        self._acknowledged: deque[tuple[float, int, int]] = deque()

    def add(self, first: int, last: int) -> None:
        self.pending.add(first, last)
        self.unsent.add(first, last)

    def forget_below(self, first: int) -> None:
        self.pending.remove(0, first - 1)
        self.unsent.remove(0, first - 1)

    def acknowledge(self, first: int, last: int) -> None:
        self._acknowledged.append((time.monotonic(), first, last))

    def settle(self, up_to: float) -> None:
        while self._acknowledged and self._acknowledged[0][0] <= up_to:
            self.pending.remove(*self._acknowledged.popleft()[1:])

    def start_over(self) -> None:
        self._acknowledged.clear()
        self.unsent = Ranges(self.pending.runs)
