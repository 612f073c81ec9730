"""Which numbers of one meter's epoch are accounted for: received, or skipped on purpose."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Gap(NamedTuple):
    first_seq: int
    last_seq: int
    time_before: str
    time_after: str
    step: int
    """Beside it, one number in so many was published."""


@dataclass
class Series:
    """It begins with the first reading that came, since a station may be older than the collector.

    >>> series = Series(1)
    >>> for seq, skipped in ((10, 9), (30, 9), (31, 0), (33, 0)):
    ...     series.add(seq, skipped, f"t{seq}")
    >>> [gap[:4] for gap in series.gaps]
    [(11, 20, 't10', 't30'), (32, 32, 't31', 't33')]
    """

    id: int
    readings: int = 0
    first_seq: int = 0
    first_time: str = ""
    last_seq: int = -1
    last_time: str = ""
    step: int = 1
    gaps: list[Gap] = field(default_factory=list)
    """Those that matter to the readings at hand."""

    def may_have(self, seq: int) -> bool:
        return self.first_seq <= seq <= self.last_seq and not any(
            gap.first_seq <= seq <= gap.last_seq for gap in self.gaps
        )

    def add(self, seq: int, skipped: int, time: str) -> None:
        first, step = seq - skipped, skipped + 1
        if not self.readings:
            self.first_seq, self.first_time, self.last_seq = first, time, first - 1
        self.readings += 1
        if first <= self.last_seq and self.gaps:
            self.gaps = [part for gap in self.gaps for part in _without(gap, first, seq, time)]
        if first < self.first_seq:
            self._note(
                Gap(seq + 1, self.first_seq - 1, time, self.first_time, max(step, self.step))
            )
            self.first_seq, self.first_time = first, time
        if seq > self.last_seq:
            if first > self.last_seq + 1:
                self._note(
                    Gap(self.last_seq + 1, first - 1, self.last_time, time, max(step, self.step))
                )
            self.last_seq, self.last_time, self.step = seq, time, step

    def _note(self, gap: Gap) -> None:
        if gap.first_seq <= gap.last_seq:
            self.gaps.append(gap)


def _without(gap: Gap, first: int, last: int, time: str) -> list[Gap]:
    if last < gap.first_seq or first > gap.last_seq:
        return [gap]
    parts = (
        gap._replace(last_seq=first - 1, time_after=time),
        gap._replace(first_seq=last + 1, time_before=time),
    )
    return [part for part in parts if part.first_seq <= part.last_seq]
