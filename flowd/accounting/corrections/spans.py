"""Sets of time, as lists of windows that are in order and apart."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol, TypeAlias

from flowd.ledger import Window

Spans: TypeAlias = Sequence[Window]


class Timed(Protocol):
    @property
    def start(self) -> int: ...

    @property
    def end(self) -> int: ...


def overlap(one: Timed, other: Timed) -> bool:
    return one.start < other.end and other.start < one.end


def united(spans: Iterable[Timed], within: int = 0) -> list[Window]:
    """Those that are no more than `within` apart are joined."""
    found: list[Window] = []
    for start, end in sorted((each.start, each.end) for each in spans if each.start < each.end):
        if found and start <= found[-1].end + within:
            found[-1] = Window(found[-1].start, max(found[-1].end, end))
        else:
            found.append(Window(start, end))
    return found


def less(spans: Spans, others: Spans) -> list[Window]:
    """
    >>> [tuple(each) for each in less([Window(0, 10)], [Window(2, 3), Window(8, 12)])]
    [(0, 2), (3, 8)]
    """
    return [part for span in spans for part in _rest(span, others)]


def common(spans: Spans, others: Spans) -> list[Window]:
    return [
        Window(max(span.start, other.start), min(span.end, other.end))
        for span in spans
        for other in _overlapping(others, span)
    ]


def seconds_in(spans: Iterable[Timed]) -> float:
    return sum(each.end - each.start for each in spans) / 1e6


def span_of(timed: Timed) -> Window:
    return Window(timed.start, timed.end)


def _rest(span: Window, others: Spans) -> Iterator[Window]:
    start = span.start
    for other in _overlapping(others, span):
        if start < other.start:
            yield Window(start, other.start)
        start = other.end
    if start < span.end:
        yield Window(start, span.end)


def _overlapping(spans: Spans, span: Window) -> Spans:
    first = bisect_right(spans, span.start, key=lambda each: each.end)
    return spans[first : bisect_left(spans, span.end, key=lambda each: each.start)]
