"""How much time the stored cycles cover: their intervals by the monotonic clock, without gaps.

The head keeps a running sum, to which a segment is added only when the sum falls short.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from flowd.ledger.format.database import LedgerError
from flowd.ledger.format.rows import Head
from flowd.ledger.read.reader import Reader
from flowd.ledger.read.recompute import stored_station
from flowd.station import Station

_SEGMENTS_PER_COMMIT = 3
_max_gaps: dict[str, float] = {}  # By configuration, since a large one takes seconds to load.


def with_first_elapsed(head: Head, reader: Reader) -> Head:
    if head.first_elapsed is not None:
        return head
    elapsed = 0.0
    with suppress(ValueError):  # Damaged cycles must expire too.
        for cycle in reader.cycles(head.first_cycle, head.first_cycle):
            elapsed = float(cycle.inputs.elapsed[0])
    return replace(head, first_elapsed=elapsed)


def counted(
    head: Head, reader: Reader, station: Station, open_segment: int | None
) -> tuple[Head, float]:
    """Also the seconds that are known to be left without the oldest segment."""
    latest = 0.0
    if open_segment and open_segment > head.first_cycle:
        latest = (head.cycle - open_segment) * station.cycle
    for _ in range(_SEGMENTS_PER_COMMIT):
        if head.covered + latest >= station.ledger.retention:
            break
        start = reader.next_segment(max(head.last_counted, head.first_cycle))
        if start is None or start == open_segment:
            break
        seconds = _covered_by(start, reader, station) or 0.0
        head = replace(head, last_counted=start, covered=head.covered + seconds)
    return head, head.covered + latest


def without_oldest(head: Head, second: int, reader: Reader, station: Station) -> Head:
    """For when the segment that begins with the cycle `second` becomes the oldest."""
    seconds = _covered_by(second, reader, station) if head.last_counted > second else None
    if seconds is None:
        return replace(head, first_elapsed=None, last_counted=0, covered=0.0)
    return replace(head, first_elapsed=None, covered=head.covered - seconds)


def _covered_by(start: int, reader: Reader, station: Station) -> float | None:
    """None if the segment cannot be read."""
    with suppress(ValueError, LedgerError):
        if segment := reader.segment(start):
            config, inputs = segment.origin.config, segment.inputs()
            if config not in _max_gaps:
                then = station if config == station.config else stored_station(reader, config)
                _max_gaps[config] = then.max_gap()
            intervals = np.diff(inputs.elapsed, prepend=segment.state_before().elapsed)
            return float(intervals[(intervals <= _max_gaps[config]) & (inputs.restart == 0)].sum())
    return None
