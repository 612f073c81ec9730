"""The ledger's limits: which of its oldest cycles and entries have to go."""

import math
from dataclasses import replace
from typing import Protocol

from flowd.ledger.format.rows import Head
from flowd.ledger.read.reader import Reader
from flowd.model import Entry, event
from flowd.station import Station

# A start after a kill recomputes the last segment, and damage to a frame costs the rest of its own.
_LONGEST_SEGMENT = 600
_LARGEST_SEGMENT = 4_000_000
_ENTRIES_PER_DELETION = 20


class Ledger(Protocol):
    """What the limits need of a transaction."""

    head: Head
    cycles_lost: int

    def add_entry(self, entry: Entry) -> None: ...
    def delete_cycles_before(self, first: int) -> None: ...
    def delete_entries_up_to(self, last: int) -> None: ...


def segment_is_full(station: Station, cycles: int, size: int) -> bool:
    """A limit must be able to delete a small part at a time."""
    most_cycles = min(_LONGEST_SEGMENT, _cycles_kept(station) / 10)
    return cycles >= most_cycles or size >= min(_LARGEST_SEGMENT, station.ledger.max_size / 20)


def longest_segment(station: Station) -> int:
    """In cycles, for an import, which cannot see a segment's size beforehand."""
    by_size = station.ledger.max_size // (20 * 8 * (len(station.signals) + 8))
    return max(1, min(_LONGEST_SEGMENT, _cycles_kept(station) // 10, by_size))


def limit_cycles(ledger: Ledger, reader: Reader, station: Station, time: int) -> None:
    """Delete one segment at most, so that no commit takes long."""
    head = ledger.head
    too_large = head.cycle_bytes > station.ledger.max_size
    if not too_large and head.cycle - head.first_cycle < _cycles_kept(station):
        return
    first = reader.next_segment(head.first_cycle)
    if first is None or (not too_large and head.cycle - first + 1 < _cycles_kept(station)):
        return
    ledger.delete_cycles_before(first)

    limit = "max_size" if too_large else "retention"
    lost = sum(
        max(0, min(high, first - 1) - max(low, head.first_cycle) + 1)
        for low, high in head.pending_cycles
    )
    ledger.cycles_lost += lost
    ledger.head = replace(ledger.head, limit_reached=limit)
    if lost or limit != head.limit_reached:
        message = f"ledger.{limit} is reached, and the oldest readings and inputs are deleted"
        message += f"; {lost} of those cycles never reached the broker" if lost else ""
        ledger.add_entry(event(time, "limit_reached", message, limit=limit, cycles_lost=lost))


def limit_journal(ledger: Ledger, reader: Reader, station: Station, time: int) -> None:
    head = ledger.head
    if head.journal_bytes <= station.journal_max_size:
        return
    last = min(head.first_entry + _ENTRIES_PER_DELETION, head.entry) - 1
    ledger.delete_entries_up_to(last)
    message = f"ledger.journal_max_size is reached, and entries up to {last} are deleted"
    ledger.add_entry(event(time, "limit_reached", message, limit="journal_max_size"))


def _cycles_kept(station: Station) -> int:
    """Retention is counted in cycles, so that a wrong clock cannot delete anything."""
    return math.ceil(station.ledger.retention / station.cycle)
