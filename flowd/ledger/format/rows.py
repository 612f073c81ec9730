"""The ledger's head and journal entries, and the hashes that bind rows together."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from flowd.model import Payload, Reading, decode, encode

CORRECTION, LOG_IMPORTED = "correction", "log_imported"
CORRECTION_APPLIED = "correction_applied"
SHORT_DIGEST = 8
"""Bytes. Every cycle has two, and a whole one would be a third of its size."""


class Message(NamedTuple):
    """A reading with its published text, which is encoded once."""

    reading: Reading
    json: str

    @classmethod
    def of(cls, reading: Reading) -> "Message":
        return cls(reading, encode.reading_json(reading))

    @classmethod
    def parsed(cls, text: str) -> "Message":
        return cls(decode.reading(json.loads(text)), text)

    @property
    def meter(self) -> str:
        return self.reading.meter


@dataclass(frozen=True)
class Head:
    """Where the ledger stands. It is stored every few cycles, and later cycles follow from it."""

    station: str
    identity: str = ""
    """Tells this ledger from one that took its place."""
    config: str = ""
    version: str = ""
    boot: str = ""
    origin: float = 0.0
    """The monotonic time, in that boot, from which `elapsed` counts."""
    first_cycle: int = 0
    cycle: int = 0
    digest: str = ""
    published_ahead: bool = False
    """Whether readings after `cycle` may have been published while the ledger had failed."""
    cycle_bytes: int = 0
    first_entry: int = 1
    hash_before_first_entry: str = ""
    entry: int = 0
    entry_hash: str = ""
    journal_bytes: int = 0
    last_records: Mapping[str, int] = field(default_factory=dict)
    """For "hour" and "day": the cycle that issued the latest record."""
    limit_reached: str = ""
    limit_alarms: tuple[str, ...] = ()
    first_elapsed: float | None = None
    """The monotonic time of the first cycle, once it has been looked up."""
    last_counted: int = 0
    covered: float = 0.0
    """The seconds that the segments cover, from the second to the one at `last_counted`."""
    pending_cycles: tuple[tuple[int, int], ...] = ()
    """Ranges of cycles whose readings the broker may not have."""
    pending_sparkplug: tuple[tuple[int, int], ...] = ()
    first_pending_entry: int = 1
    next_bd_seq: int = 0
    """Sparkplug's number for the next connection."""
    destinations: tuple[str, ...] = ()
    """The fields of ranges that each new cycle joins."""

    def to_json(self) -> str:
        return json.dumps(asdict(self), separators=(",", ":"))

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> "Head":
        return cls(**{key: _frozen(value) for key, value in fields.items()})


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


class EntryRow(NamedTuple):
    id: int
    time: str
    kind: str
    """One of hour, day, correction and event."""
    cycle: int
    derived: int
    """Whether it follows from that cycle's inputs, so that it can be recomputed."""
    body: str
    hash: str

    @classmethod
    def unsealed(cls, entry: Payload, body: str, *, derived: bool) -> "EntryRow":
        """The row of an entry whose JSON is `body`, still without its hash."""
        is_record = entry["type"] == "record"
        kind, time = (entry["period"], entry["start"]) if is_record else ("event", entry["time"])
        if entry["type"] == CORRECTION:
            kind, time = CORRECTION, entry["start"]
        return cls(entry["id"], time, kind, entry["cycle"], int(derived), body, "")

    def hash_after(self, before: str) -> str:
        return seal(before.encode(), json.dumps(self[:6]).encode()).hex()

    def payload(self) -> Payload:
        return {**json.loads(self.body), "hash": self.hash}


def seal(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join([len(p).to_bytes(8, "little") + p for p in parts])).digest()


def results_digest(texts: Iterable[str]) -> bytes:
    """Shows whether readings that were computed again are those that were published."""
    return seal(*(text.encode() for text in texts))[:SHORT_DIGEST]
