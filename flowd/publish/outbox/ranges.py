"""A set of whole numbers that mostly come in long runs."""

from collections.abc import Iterable

_MOST_RUNS = 256


class Ranges:
    """Each run is a first and a last number. Past _MOST_RUNS the closest two are joined, so the
    set may gain numbers and never loses any.

    >>> numbers = Ranges([(1, 9)])
    >>> numbers.remove(4, 5)
    >>> numbers.runs, len(numbers)
    ([(1, 3), (6, 9)], 7)
    """

    def __init__(self, runs: Iterable[tuple[int, int]] = ()) -> None:
        self.runs = list(runs)

    def __len__(self) -> int:
        return sum(last - first + 1 for first, last in self.runs)

    def holds(self, first: int, last: int) -> bool:
        return any(start <= first and last <= end for start, end in self.runs)

    def add(self, first: int, last: int) -> None:
        if first > last:
            return
        touching = [run for run in self.runs if run[0] <= last + 1 and run[1] >= first - 1]
        if touching:
            first = min(first, touching[0][0])
            last = max(last, touching[-1][1])
        self.remove(first, last)
        runs = sorted([*self.runs, (first, last)])
        if len(runs) > _MOST_RUNS:
            index = min(range(1, len(runs)), key=lambda i: runs[i][0] - runs[i - 1][1])
            runs[index - 1 : index + 1] = [(runs[index - 1][0], runs[index][1])]
        self.runs = runs

    def remove(self, first: int, last: int) -> None:
        self.runs = [
            (low, high)
            for start, end in self.runs
            for low, high in ((start, min(end, first - 1)), (max(start, last + 1), end))
            if low <= high
        ]

    def take(self, most: int, highest: int) -> tuple[int, int] | None:
        """Remove and return the lowest run, cut to `most` numbers and to none above `highest`."""
        if not self.runs or self.runs[0][0] > highest:
            return None
        first, last = self.runs[0]
        last = min(last, first + most - 1, highest)
        self.remove(first, last)
        return first, last
