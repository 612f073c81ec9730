"""The ledger's rows: how values become columns, and the hashes that bind rows together."""

import hashlib
import json
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import NamedTuple

from flowd.engine.readings import Payload
from flowd.engine.snapshot import Snapshot
from flowd.ledger.format1 import unpack_inputs

_WORTH_HURRYING = 200_000  # Bytes. The quickest packing takes a third as long, for a fifth more.


class Message(NamedTuple):
    meter: str
    json: str


@dataclass(frozen=True)
class Head:
    """Where the ledger stands. It is rewritten, with the state, in every transaction."""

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
    checkpoint: int = 0
    bytes_since_checkpoint: int = 0
    first_entry: int = 1
    hash_before_first_entry: str = ""
    entry: int = 0
    entry_hash: str = ""
    journal_bytes: int = 0
    limit_reached: str = ""
    owed_cycles: tuple[tuple[int, int], ...] = ()
    """The outbox: ranges of cycles whose readings the broker may not have."""
    first_owed_entry: int = 1
    owed_to_sparkplug: tuple[tuple[int, int], ...] = ()

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Head":
        fields = json.loads(text)
        for key in fields.keys() & {"owed_cycles", "owed_to_sparkplug"}:
            fields[key] = tuple(map(tuple, fields[key]))
        return cls(**fields)


class CycleRow(NamedTuple):
    id: int
    time: int
    config: str
    epoch: str
    durable: int
    digest: bytes
    inputs: bytes
    readings: bytes

    def digest_after(self, before: bytes, checkpoint: bytes) -> bytes:
        """What its digest must be, given the one before and the state of its own checkpoint."""
        return seal(before, checkpoint, json.dumps(self[:5]).encode(), self.inputs, self.readings)

    def snapshot(self) -> Snapshot:
        return unpack_inputs(self.time, self.inputs)

    def messages(self) -> list[Message]:
        lines = zlib.decompress(self.readings).decode().split("\n")
        return [Message(*line.split("\t")) for line in lines]


class EntryRow(NamedTuple):
    id: int
    time: str
    kind: str
    """One of hour, day and event."""
    cycle: int
    derived: int
    """Whether it follows from that cycle's inputs, so that it can be recomputed."""
    body: str
    hash: str

    def hash_after(self, before: str) -> str:
        return seal(before.encode(), json.dumps(self[:6]).encode()).hex()

    def payload(self) -> Payload:
        return {**json.loads(self.body), "hash": self.hash}


def seal(*parts: bytes) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.digest()


def pack_messages(messages: Iterable[Message]) -> bytes:
    text = "\n".join(map("\t".join, messages)).encode()
    return zlib.compress(text, 6 if len(text) < _WORTH_HURRYING else 1)
