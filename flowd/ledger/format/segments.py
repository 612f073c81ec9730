"""A segment: a checkpoint of the state, and the cycles that follow from it.

Cycles are kept, checked and deleted in segments. Each cycle's digest covers all before it.
"""

import json
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import NamedTuple

from flowd.engine import EngineState, Snapshot
from flowd.ledger.format import bounds
from flowd.ledger.format.frames import unpack_frames
from flowd.ledger.format.rows import SHORT_DIGEST, seal
from flowd.ledger.format.states import unpack_state
from flowd.model import Payload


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


class Segment(NamedTuple):
    first: int
    origin: Origin
    digest_before: bytes
    state_before: Callable[[], EngineState]
    cycles: Callable[[], Iterator[StoredCycle]]
    """The cycles that were asked for. BrokenChainError is raised at the first altered one."""
    actions: Sequence[Payload] = ()
    """What operators did just before it. Its checkpoint is the state after that."""
    inputs_at_once: Callable[[], Snapshot] | None = None

    def inputs(self) -> Snapshot:
        """Of all its `cycles`."""
        if self.inputs_at_once:
            return self.inputs_at_once()
        return Snapshot.join([cycle.inputs for cycle in self.cycles()])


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
        return seal(before, fields.encode(), self.results, self.inputs)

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
    query = "SELECT * FROM frames WHERE id BETWEEN ? AND ? ORDER BY id"
    with closing(connection.execute(query, [first, last])) as rows:
        return bounds.rows_of_a_segment(map(FrameRow._make, rows))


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

    def sound() -> tuple[list[bytes], Snapshot | None]:
        """The digests and the inputs of the frames before any that was altered."""
        digests = [after.digest if after else row.digest()]
        with suppress(BrokenChainError):
            for frame in frames:
                digests.append(frame.checked_after(digests[-1]))
        if not (good := frames[: len(digests) - 1]):
            return [], None
        times, packed = [frame.time for frame in good], [frame.inputs for frame in good]
        return digests[1:], unpack_frames(times, packed, after.inputs if after else None)

    def cycles() -> Iterator[StoredCycle]:
        digests, inputs = sound()
        for n, frame in enumerate(frames):
            if inputs is None or n == len(digests):
                raise BrokenChainError(frame.id)
            own = bool(frame.durable), digests[n], inputs.rows(n, n + 1), frame.results
            yield StoredCycle(frame.id, frame.time, origin.config, *own)

    def all_inputs() -> Snapshot:
        digests, inputs = sound()
        if inputs is None or len(digests) < len(frames):
            raise BrokenChainError(first + len(digests))
        return inputs

    state, actions = partial(unpack_state, row.state_before), json.loads(opening[0].actions or "[]")
    return Segment(first, origin, row.digest_before, state, cycles, actions, all_inputs)
