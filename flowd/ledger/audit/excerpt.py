"""An unbroken stretch of a ledger as lines of JSON, and a ledger made again from such lines.

The rows are kept as they are, so their hashes hold and every reader of a ledger can read them.
"""

import base64
import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from flowd.ledger.format import database
from flowd.ledger.format.rows import Head, seal
from flowd.ledger.format.segments import BrokenChainError
from flowd.ledger.read.reader import LAST, Reader, Window
from flowd.model import format_time

_FORMAT_1_TABLES = (
    "cycles (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, config TEXT NOT NULL, epoch TEXT"
    " NOT NULL, durable INTEGER NOT NULL, digest BLOB NOT NULL, inputs BLOB NOT NULL, readings"
    " BLOB NOT NULL)",
    "checkpoints (cycle INTEGER PRIMARY KEY, digest_before BLOB NOT NULL, state_before BLOB"
    " NOT NULL)",
)
_CYCLES_OF = {"checkpoints": "cycles", "segments": "frames"}
# By table: the places of its blobs, and of the one that is deflated, with zlib's `wbits`.
_BLOBS = {
    "checkpoints": ((1, 2), 2, 15),
    "cycles": ((5, 6, 7), 7, 15),
    "segments": ((3, 4), 4, 15),
    "frames": ((4, 5, 6), 5, -15),
}
# A segment is read whole. These are well beyond what flowd writes.
_MOST_CYCLES, _MOST_BYTES = 1000, 256_000_000


class ExpiredError(Exception):
    """The daemon has deleted a part of the excerpt since it was chosen."""


class Extent(NamedTuple):
    """Where an excerpt's two chains begin and end. Without cycles, both their numbers are 0."""

    first_entry: int
    hash_before_first_entry: str
    last_entry: int
    last_hash: str
    first_cycle: int
    last_cycle: int
    last_cycle_digest: str


class Excerpt:
    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.reader, self._connection = Reader(path, connection), connection

    def extent_of(self, window: Window, also: Sequence[int] = ()) -> Extent:
        """All entries of this time and `also` these, with the segments that its records need."""
        reader, times = self.reader, [format_time(each) for each in window]
        with reader.instant():
            head, cycles = reader.head(), list(reader.cycles_in(window) or ())
            cycles += self._ends(
                "cycle",
                "kind != 'event' AND derived AND time >= ? AND time < ? AND cycle >= ?",
                [*times, head.first_cycle],
            )
            first, last, digest = self._whole_segments(cycles, head)
            ids = self._ends(
                "id", "time >= ? AND time < ? OR cycle BETWEEN ? AND ?", [*times, first or 1, last]
            )
            if not ids:  # The chain's place at the time is all that there is to show.
                ids = self._ends("id", "cycle <= ?", [last])[1:]
            ids = [*ids, *also]
            # One more at the start shows that no entry of the first cycle is missing.
            low = max(min(ids, default=0) - 1, head.first_entry)
            high = max(ids, default=low - 1)
            before, after = (self._hash_of(number, head) for number in (low - 1, high))
        return Extent(low, before, high, after, first, last, digest)

    def journal_lines(self, extent: Extent) -> Iterator[bytes]:
        yield from map(_line, self.reader.entries(extent.first_entry, extent.last_entry))
        if self.reader.head().first_entry > extent.first_entry:
            raise ExpiredError

    def input_lines(self, extent: Extent) -> Iterator[bytes]:
        starts = self.starts(extent)
        if extent.first_cycle and starts[:1] != [extent.first_cycle]:
            raise ExpiredError
        for start, following in zip(starts, [*starts[1:], extent.last_cycle + 1], strict=False):
            for table, row in self._rows_of_segment(start, following - 1):
                cells = (base64.b64encode(c).decode() if type(c) is bytes else c for c in row)
                yield _line([table, *cells])

    def config_lines(self, configs: Iterable[str]) -> Iterator[bytes]:
        return (_line([config, self.reader.texts(config)]) for config in configs)

    def starts(self, extent: Extent) -> list[int]:
        """Of its segments."""
        first, last = extent.first_cycle, extent.last_cycle
        return self.reader.segment_starts(first, last) if last else []

    def _rows_of_segment(self, first: int, last: int) -> list[tuple[str, Sequence[object]]]:
        rows: list[tuple[str, Sequence[object]]] = []
        with self.reader.instant():
            for opening in database.tables(self._connection, *_CYCLES_OF):
                for table in (opening, _CYCLES_OF[opening]):
                    query = f"SELECT * FROM {table} WHERE rowid BETWEEN ? AND ? ORDER BY rowid"
                    rows += ((table, row) for row in self._connection.execute(query, [first, last]))
        if not rows:
            raise ExpiredError
        return rows

    def _whole_segments(self, cycles: list[int], head: Head) -> tuple[int, int, str]:
        """Their first cycle, their last, and that one's digest."""
        starts = self.reader.segment_starts(min(cycles), max(cycles)) if cycles else []
        if not starts:
            return 0, 0, ""
        if (segment := self.reader.segment(starts[-1], head.cycle)) is None:
            raise BrokenChainError(starts[-1])
        *_, last = segment.cycles()
        return starts[0], last.id, last.digest.hex()

    def _ends(self, column: str, condition: str, values: list[object]) -> list[int]:
        query = f"SELECT min({column}), max({column}) FROM journal WHERE {condition}"
        return [end for end in self._connection.execute(query, values).fetchall()[0] if end]

    def _hash_of(self, entry: int, head: Head) -> str:
        found = (row.hash for row in self.reader.entries(entry, entry))
        return next(found, head.hash_before_first_entry)


@contextmanager
def open_excerpt(path: Path) -> Iterator[Excerpt]:
    """Of the ledger in this file. Raises LedgerError."""
    with database.explained(path), closing(database.connect(path, writable=False)) as connection:
        yield Excerpt(path, connection)


def rebuild(
    path: Path,
    station: str,
    extent: Extent,
    journal: Iterable[bytes],
    inputs: Iterable[bytes],
    configs: Iterable[bytes],
) -> None:
    """A new ledger from an excerpt's lines, which may be anything. It checks no hash."""
    head = Head(
        station,
        first_cycle=extent.first_cycle,
        cycle=extent.last_cycle,
        digest=extent.last_cycle_digest,
        first_entry=extent.first_entry,
        hash_before_first_entry=extent.hash_before_first_entry,
        entry=extent.last_entry,
        entry_hash=extent.last_hash,
    ).to_json()
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("PRAGMA synchronous = OFF")
        database.create_tables(connection)
        for table in _FORMAT_1_TABLES:
            connection.execute(f"CREATE TABLE {table} STRICT")
        _insert(connection, "head", [1, head, b"", seal(head.encode(), b"")])
        for line in journal:
            _insert(connection, "journal", json.loads(line))
        for config, texts in map(json.loads, configs):
            _insert(connection, "configs", [config, json.dumps(texts)])
        for table, row in _bounded_rows(inputs, extent.last_cycle):
            _insert(connection, table, row)


def _bounded_rows(lines: Iterable[bytes], last_cycle: int) -> Iterator[tuple[str, list[Any]]]:
    """Refuses a segment that would not fit into memory."""
    start, latest, room = LAST, 0, 0
    for table, *row in map(json.loads, lines):
        blobs, deflated, wbits = _BLOBS[table]
        for place in blobs:
            row[place] = base64.b64decode(row[place], validate=True)
        if not latest < row[0] <= last_cycle:
            raise ValueError(f"cycle {row[0]} is out of place")
        if table in _CYCLES_OF:
            start, latest, room = row[0], row[0] - 1, _MOST_BYTES
        else:
            latest = row[0]
        room -= sum(len(row[place]) for place in blobs)
        room -= len(zlib.decompressobj(wbits).decompress(row[deflated], max(room, 1)))
        if room <= 0 or not 0 <= row[0] - start < _MOST_CYCLES:
            raise ValueError(f"cycle {row[0]} is in no segment, or in one that is too large")
        yield table, row


def _insert(connection: sqlite3.Connection, table: str, row: Sequence[object]) -> None:
    connection.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def _line(row: object) -> bytes:
    return json.dumps(row, separators=(",", ":"), sort_keys=True).encode() + b"\n"
