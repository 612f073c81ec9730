"""One write to the ledger: cycles and journal entries go in, and the oldest go out."""

import json
import math
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from flowd.engine.events import event
from flowd.engine.readings import SCHEMA, VERSION, Payload, to_json
from flowd.engine.snapshot import Snapshot
from flowd.engine.state import EngineState
from flowd.ledger import format1, rows
from flowd.ledger.changes import changes
from flowd.ledger.reader import Reader
from flowd.ledger.rows import CycleRow, EntryRow, Head, Message
from flowd.station.model import Station

# Cycles are kept and deleted in segments, each of which starts with a checkpoint.
_LONGEST_SEGMENT = 600
_LARGEST_SEGMENT = 4_000_000
_ENTRIES_PER_DELETION = 20


@dataclass(frozen=True)
class Cycle:
    """All that one cycle leaves behind."""

    station: Station
    before: EngineState
    after: EngineState
    snapshot: Snapshot
    messages: list[Message]
    entries: list[Payload]
    durable: bool


def envelope(station: str, epoch: str, entry: Payload) -> Payload:
    """A record or an event, with what says where it comes from."""
    return {"schema": SCHEMA, "station": station, "epoch": epoch, **entry, "version": VERSION}


class Transaction:
    """Works on its own copy of the head, which is dropped if the commit fails."""

    def __init__(
        self, connection: sqlite3.Connection, reader: Reader, head: Head, state: EngineState
    ) -> None:
        self._connection = connection
        self._reader = reader
        self.head, self.state = head, state
        self.cycles_lost = 0
        """How many cycles were deleted before the broker had their readings."""

    def add_entry(self, entry: Payload, *, derived: bool = False) -> None:
        head, number = self.head, self.head.entry + 1
        # A published entry vouches for every cycle up to its own, through that one's digest.
        body = envelope(head.station, self.state.epoch, entry)
        body |= {"id": number, "cycle": head.cycle, "cycle_digest": head.digest}
        kind, time = entry.get("period", "event"), entry["start" if "period" in entry else "time"]
        row = EntryRow(number, time, kind, head.cycle, int(derived), to_json(body), "")
        row = row._replace(hash=row.hash_after(head.entry_hash))
        with self._counting("journal_bytes"):
            self._connection.execute("INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?)", row)
        self.head = replace(self.head, entry=number, entry_hash=row.hash)

    def add_cycle(self, cycle: Cycle) -> None:
        station, number, time = cycle.station, cycle.after.cycle, cycle.after.time
        checkpoint = format1.pack_state(cycle.before) if self._starts_a_segment(cycle) else b""
        self._configure(station, time)
        inputs, readings = format1.pack_inputs(cycle.snapshot), rows.pack_messages(cycle.messages)
        epoch, before = cycle.after.epoch, bytes.fromhex(self.head.digest)
        row = CycleRow(
            number, time, station.config, epoch, int(cycle.durable), b"", inputs, readings
        )
        row = row._replace(digest=row.digest_after(before, checkpoint))
        with self._counting("cycle_bytes"):
            self._connection.execute("INSERT INTO cycles VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
            if checkpoint:
                values = number, before, checkpoint
                self._connection.execute("INSERT INTO checkpoints VALUES (?, ?, ?)", values)
                self.head = replace(self.head, checkpoint=number, bytes_since_checkpoint=0)
        self.state = cycle.after
        self.head = replace(
            self.head,
            first_cycle=self.head.first_cycle or number,
            cycle=number,
            digest=row.digest.hex(),
            published_ahead=not cycle.durable,
            bytes_since_checkpoint=self.head.bytes_since_checkpoint + len(inputs) + len(readings),
        )
        for entry in cycle.entries:
            self.add_entry(entry, derived=True)
        self._limit_cycles(station, time)
        self._limit_journal(station, time)

    def _configure(self, station: Station, time: int) -> None:
        """Keep a configuration's files, and log how it or the software differs from the last."""
        old = self.head
        if (old.config, old.version) == (station.config, VERSION):
            return
        values = station.config, json.dumps(station.texts)
        self._connection.execute("INSERT OR IGNORE INTO configs VALUES (?, ?)", values)
        self.head = replace(old, config=station.config, version=VERSION)
        if old.config:
            found = changes(self._reader.texts(old.config), station.texts)
            if old.version != VERSION:
                found.append({"key": "(flowd version)", "old": old.version, "new": VERSION})
            message = f"the configuration changed from {old.config} to {station.config}"
            hashes = {"old_config": old.config, "config": station.config}
            self.add_entry(event(time, "config_changed", message, **hashes, changes=found))

    def write_head(self) -> None:
        fields, state = self.head.to_json(), format1.pack_state(self.state)
        values = fields, state, rows.seal(fields.encode(), state)
        self._connection.execute("REPLACE INTO head VALUES (1, ?, ?, ?)", values)

    def _starts_a_segment(self, cycle: Cycle) -> bool:
        head, station = self.head, cycle.station
        return (
            not head.first_cycle
            or cycle.before is not self.state  # A start, a reload, a new epoch or lost cycles.
            or cycle.after.cycle - head.checkpoint >= min(_LONGEST_SEGMENT, _kept(station) / 10)
            or head.bytes_since_checkpoint >= min(_LARGEST_SEGMENT, station.ledger.max_size / 10)
        )

    def _limit_cycles(self, station: Station, time: int) -> None:
        """Delete one segment at most, so that no commit takes long."""
        head = self.head
        too_large = head.cycle_bytes > station.ledger.max_size
        if not too_large and head.cycle - head.first_cycle < _kept(station):
            return
        query = "SELECT min(cycle) FROM checkpoints WHERE cycle > ?"
        [(first,)] = self._connection.execute(query, [head.first_cycle])
        if first is None or (not too_large and head.cycle - first + 1 < _kept(station)):
            return
        with self._counting("cycle_bytes"):
            self._connection.execute("DELETE FROM cycles WHERE id < ?", [first])
            self._connection.execute("DELETE FROM checkpoints WHERE cycle < ?", [first])

        limit = "max_size" if too_large else "retention"
        lost = sum(
            max(0, min(high, first - 1) - max(low, head.first_cycle) + 1)
            for low, high in head.owed_cycles
        )
        self.cycles_lost += lost
        self.head = replace(self.head, first_cycle=first, limit_reached=limit)
        if lost or limit != head.limit_reached:
            message = f"ledger.{limit} is reached, and the oldest readings and inputs are deleted"
            message += f"; {lost} of those cycles never reached the broker" if lost else ""
            self.add_entry(event(time, "limit_reached", message, limit=limit, cycles_lost=lost))

    def _limit_journal(self, station: Station, time: int) -> None:
        head = self.head
        if head.journal_bytes <= station.journal_max_size:
            return
        last = min(head.first_entry + _ENTRIES_PER_DELETION, head.entry) - 1
        for entry in self._reader.entries(last, last):
            self.head = replace(head, first_entry=last + 1, hash_before_first_entry=entry.hash)
        with self._counting("journal_bytes"):
            self._connection.execute("DELETE FROM journal WHERE id <= ?", [last])
        message = f"ledger.journal_max_size is reached, and entries up to {last} are deleted"
        self.add_entry(event(time, "limit_reached", message, limit="journal_max_size"))

    @contextmanager
    def _counting(self, field: str) -> Iterator[None]:
        """Charge the pages that some statements take or free to a field of the head."""
        before = self._bytes_in_use()
        yield
        grown = getattr(self.head, field) + self._bytes_in_use() - before
        self.head = replace(self.head, **{field: grown})

    def _bytes_in_use(self) -> int:
        pages, free, size = (
            self._connection.execute(f"PRAGMA {figure}").fetchone()[0]
            for figure in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)


def _kept(station: Station) -> int:
    """Retention is counted in cycles, so that a wrong clock cannot delete anything."""
    return math.ceil(station.ledger.retention / station.cycle)
