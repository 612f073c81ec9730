"""The ledger's rows: how values become columns, and the hashes that bind rows together."""

import hashlib
import io
import json
import struct
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import require_fields

from flowd.engine.analyses import Analysis
from flowd.engine.readings import Payload
from flowd.engine.signals import MEMORY
from flowd.engine.snapshot import SAMPLE_FIELDS, Snapshot
from flowd.engine.state import METER, Alarm, Period, State

_WORTH_HURRYING = 200_000  # Bytes. The quickest packing takes a third as long, for a fifth more.
_CLOCKS = struct.Struct("<dbI")  # Elapsed, restart, and the number of signals.
_SAMPLE = np.dtype([("value", "<f8"), ("age", "<f8"), ("window", "<f8"), ("quality", "i1")])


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


def pack_inputs(snapshot: Snapshot) -> bytes:
    samples = np.empty(snapshot.value.shape[1], _SAMPLE)
    for field in SAMPLE_FIELDS:
        samples[field] = getattr(snapshot, field)[0]
    clocks = _CLOCKS.pack(snapshot.elapsed[0], snapshot.restart[0], len(samples))
    return b"".join([clocks, samples.tobytes(), snapshot.shapes[0].astype("<f8").tobytes()])


def unpack_inputs(time: int, packed: bytes) -> Snapshot:
    elapsed, restart, count = _CLOCKS.unpack_from(packed)
    samples = np.frombuffer(packed, _SAMPLE, count, _CLOCKS.size)
    shapes = np.frombuffer(packed[_CLOCKS.size + samples.nbytes :], "<f8")
    snapshot = Snapshot.empty(1, count, len(shapes))
    snapshot.time[0], snapshot.elapsed[0], snapshot.restart[0] = time, elapsed, restart
    for field in SAMPLE_FIELDS:
        getattr(snapshot, field)[0] = samples[field]
    snapshot.shapes[0] = shapes
    return snapshot


def pack_messages(messages: Iterable[Message]) -> bytes:
    text = "\n".join(map("\t".join, messages)).encode()
    return zlib.compress(text, 6 if len(text) < _WORTH_HURRYING else 1)


def plain_fields(state: State) -> dict[str, Any]:
    """All of a state but its arrays, as JSON can hold it."""
    return {
        "epoch": state.epoch,
        "cycle": state.cycle,
        "time": state.time,
        "elapsed": state.elapsed,
        "signal_keys": state.signal_keys,
        "meter_keys": state.meter_keys,
        "periods": {name: period._asdict() for name, period in state.periods.items()},
        "alarms": [[key, alarm._asdict()] for key, alarm in state.alarms.items()],
        "analyses": {gas: analysis._asdict() for gas, analysis in state.analyses.items()},
    }


def pack_state(state: State) -> bytes:
    """A line of JSON and two arrays in numpy's format, which names its fields."""
    packed = io.BytesIO()
    packed.write(json.dumps(plain_fields(state)).encode() + b"\n")
    for array in (state.signals, state.meters):
        np.save(packed, np.asarray(array), allow_pickle=False)
    return zlib.compress(packed.getvalue(), 1)


def unpack_state(blob: bytes) -> State:
    packed = io.BytesIO(zlib.decompress(blob))
    fields = json.loads(packed.readline())
    signals, meters = (
        require_fields(np.load(packed), layout).view(np.recarray) for layout in (MEMORY, METER)
    )
    return State(
        epoch=fields["epoch"],
        cycle=fields["cycle"],
        time=fields["time"],
        elapsed=fields["elapsed"],
        signal_keys=tuple(fields["signal_keys"]),
        signals=signals,
        meter_keys=tuple(map(tuple, fields["meter_keys"])),
        meters=meters,
        periods={
            name: Period(**period | {"configs": tuple(period["configs"])})
            for name, period in fields["periods"].items()
        },
        alarms={tuple(key): Alarm(**alarm) for key, alarm in fields["alarms"]},
        analyses={gas: Analysis(**each) for gas, each in fields["analyses"].items()},
    )
