"""A segment: a checkpoint of the state, and the cycles that follow from it.

Cycles are kept, checked and deleted in segments. Each cycle's digest covers all before it.
"""

import json
import sqlite3
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from hashlib import sha256
from typing import NamedTuple

from flowd.engine import EngineState, Snapshot
from flowd.ledger.format import bounds
from flowd.ledger.format.frames import unpack_frames
from flowd.ledger.format.rows import SHORT_DIGEST, seal
from flowd.ledger.format.states import unpack_state
from flowd.model import Payload

_length = struct.Struct("<Q").pack


class BrokenChainError(ValueError):
    """A row is not as it was written."""

    def __init__(self, cycle: int) -> None:
        super().__init__(f"cycle {cycle}: does not match its hash, or one before it is gone")


class Origin(NamedTuple):
    """What computed a segment."""

    config: str
    revision: int
    version: str
    build: str
    format: int = 2
    """Of the ledger at the time. Format 2 did not note it."""


class StoredCycle(NamedTuple):
    id: int
    time: int
    config: str
    durable: bool
    digest: bytes
    inputs: Snapshot
    results: bytes
    """The digest of its readings."""
    texts: list[str] | None = None
    """Only format 1 kept the readings themselves."""


class Cycles(NamedTuple):
    """Consecutive cycles of a segment, column by column, which is far quicker than one by one."""

    ids: range
    durable: Sequence[bool]
    digests: Sequence[bytes]
    results: Sequence[bytes]
    inputs: Callable[[], Snapshot]

    @classmethod
    def of(cls, cycles: Sequence[StoredCycle]) -> "Cycles":
        return cls(
            range(cycles[0].id, cycles[-1].id + 1),
            [cycle.durable for cycle in cycles],
            [cycle.digest for cycle in cycles],
            [cycle.results for cycle in cycles],
            lambda: Snapshot.join([cycle.inputs for cycle in cycles]),
        )


class Segment(NamedTuple):
    first: int
    origin: Origin
    digest_before: bytes
    state_before: Callable[[], EngineState]
    cycles: Callable[[], Iterator[StoredCycle]]
    """The cycles that were asked for. BrokenChainError is raised at the first altered one."""
    actions: Sequence[Payload] = ()
    """What operators did just before it. Its checkpoint is the state after that."""
    read_at_once: Callable[[], Cycles] | None = None

    def at_once(self) -> Cycles:
        """All its `cycles`. Raises BrokenChainError if any was altered."""
        return self.read_at_once() if self.read_at_once else Cycles.of(list(self.cycles()))

    def inputs(self) -> Snapshot:
        return self.at_once().inputs()


class FrameRow(NamedTuple):
    id: int
    time: int
    durable: int
    actions: str | None
    """What operators did before this cycle, as JSON."""
    results: bytes
    inputs: bytes
    chain: bytes
    """The start of its digest."""

    def digest_after(self, before: bytes) -> bytes:
        actions = "null" if self.actions is None else json.dumps(self.actions)
        fields = f"[{self.id!r}, {self.time!r}, {self.durable!r}, {actions}]"  # JSON, but quicker.
        text, results, inputs = fields.encode(), self.results, self.inputs
        # That is `seal` written out, which takes half the time. Every cycle that is read needs it.
        return sha256(
            b"".join((
                _length(len(before)), before, _length(len(text)), text,
                _length(len(results)), results, _length(len(inputs)), inputs,
            ))
        ).digest()  # fmt: skip

    def checked_after(self, before: bytes) -> bytes:
        try:
            if (digest := self.digest_after(before))[:SHORT_DIGEST] == self.chain:
                return digest
        except TypeError:  # Damage has changed a column's type.
            pass
        raise BrokenChainError(self.id)


class SegmentRow(NamedTuple):
    cycle: int
    time: int
    origin: str
    digest_before: bytes
    state_before: bytes

    def digest(self) -> bytes:
        """What the chain goes on from."""
        return seal(self.digest_before, json.dumps(self[:3]).encode(), self.state_before)


def frame_rows(connection: sqlite3.Connection, first: int, last: int) -> list[FrameRow]:
    long_columns = "actions", "results", "inputs", "chain"
    rows = bounds.rows_of_a_segment(connection, "frames", (first, last), *long_columns)
    return list(map(FrameRow._make, rows))


def read_segment(
    connection: sqlite3.Connection, first: int, last: int, after: StoredCycle | None
) -> Segment | None:
    """With its cycles up to `last`: all of them, or those `after` one that was read before."""
    found = connection.execute("SELECT * FROM segments WHERE cycle = ?", [first]).fetchone()
    if found is None:
        return None
    row, opening = SegmentRow(*found), frame_rows(connection, first, first)
    if not opening:
        raise BrokenChainError(first)
    opening[0].checked_after(row.digest())  # That vouches for the checkpoint.
    origin = Origin(**json.loads(row.origin))
    frames = frame_rows(connection, after.id + 1 if after else first, last)

    def sound_digests() -> list[bytes]:
        """Of the frames before any that was altered."""
        digests = [after.digest if after else row.digest()]
        with suppress(BrokenChainError):
            for frame in frames:
                digests.append(frame.checked_after(digests[-1]))
        return digests[1:]

    def inputs_of(some: list[FrameRow]) -> Snapshot:
        times, packed = [frame.time for frame in some], [frame.inputs for frame in some]
        return unpack_frames(times, packed, after.inputs if after else None)

    def cycles() -> Iterator[StoredCycle]:
        if digests := sound_digests():
            inputs = inputs_of(frames[: len(digests)])
            for n, (frame, digest) in enumerate(zip(frames, digests, strict=False)):
                own = bool(frame.durable), digest, inputs.rows(n, n + 1), frame.results
                yield StoredCycle(frame.id, frame.time, origin.config, *own)
        if len(digests) < len(frames):
            raise BrokenChainError(frames[len(digests)].id)

    def at_once() -> Cycles:
        if len(digests := sound_digests()) < len(frames) or not frames:
            raise BrokenChainError(frames[len(digests)].id if frames else first)
        ids = range(frames[0].id, frames[0].id + len(frames))
        durable, results = [bool(f.durable) for f in frames], [f.results for f in frames]
        return Cycles(ids, durable, digests, results, partial(inputs_of, frames))

    state, actions = partial(unpack_state, row.state_before), json.loads(opening[0].actions or "[]")
    return Segment(first, origin, row.digest_before, state, cycles, actions, at_once)
