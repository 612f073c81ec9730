"""What to send again from the ledger, for a historian that has lost its data."""

import heapq
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, takewhile

from flowd.ledger import (
    CORRECTION,
    CORRECTION_APPLIED,
    Configurations,
    EntryRow,
    Reader,
    Recomputer,
    Window,
)
from flowd.publish.outbox import Publication, Topics, selected
from flowd.station import Station

_CYCLES_PER_READ = 100


class StoredMessages:
    """A window's records, corrections and events in the ledger's order, and then its readings.

    Whatever fails its hash is left out. `counts` and `problems` fill as the messages are taken.
    """

    def __init__(
        self, station: Station, reader: Reader, window: Window, *, with_readings: bool
    ) -> None:
        self._topics = Topics(station)
        self._reader = reader
        self._configs = Configurations(reader, station)
        self._window = window
        self._with_readings = with_readings
        self.counts = Counter[str]()
        self.problems: list[str] = []

    def __iter__(self) -> Iterator[Publication]:
        of_kinds = (
            self._reader.entries_of(kind, self._window)
            for kind in ("hour", "day", "correction", "event")
        )
        merged = heapq.merge(*of_kinds, self._corrections_made(), key=lambda found: found[0].id)
        for _, [(row, is_sound), *_] in groupby(merged, lambda found: found[0].id):
            if is_sound:
                self.counts["events" if row.kind == "event" else "records"] += 1
                yield self._topics.stored(row)
            else:
                self.problems.append(f"entry {row.id} does not match its hash, and is left out")
        if self._with_readings and (cycles := self._reader.cycles_in(self._window)):
            yield from self._readings(*cycles)

    def _corrections_made(self) -> Iterator[tuple[EntryRow, bool]]:
        """Those that were applied in the window, whatever hours they are of."""
        reader = self._reader
        applied = set(reader.event_ids(CORRECTION_APPLIED))
        for event in sorted(applied.intersection(reader.entry_ids("event", self._window))):
            following = reader.checked_entries(event + 1, reader.last_entry)
            yield from takewhile(lambda found: found[0].kind == CORRECTION, following)

    def _readings(self, first: int, last: int) -> Iterator[Publication]:
        """Each reading as it was published, and also the readings that a publish_period skipped."""
        recomputer = Recomputer()
        while first <= last:
            end = min(first + _CYCLES_PER_READ - 1, last)
            rows = {
                at: own for at, own in self._reader.selections(first, end) if own and at >= first
            }
            selection = rows.get(first, {})
            end = first if selection else min(rows, default=end + 1) - 1
            for found in recomputer.messages(self._configs, first, end):
                if isinstance(found, str):
                    self.problems.append(f"some readings are left out: {found}")
                else:
                    self.counts["readings"] += 1
                    [message] = selected([found], selection) or [found]
                    yield self._topics.backlog(message)
            first = end + 1
