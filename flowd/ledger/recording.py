"""A recording: each cycle's inputs with the raw frames behind them, in a file of its own.

After MAGIC come blocks: a length and a CRC-32, each of 32 bits with the low byte first; a line of
JSON; and the bytes that it describes. A block holds a configuration's files, or one cycle.
"""

import json
import struct
import zlib
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import structlog

from flowd.engine import FrameBatch, Snapshot
from flowd.errors import InputError
from flowd.ledger.format.format1 import pack_inputs, unpack_inputs

_log = structlog.get_logger()
_PREFIX = b"flowd recording "
MAGIC = _PREFIX + b"1\n"
_BLOCK = struct.Struct("<II")
_LONGEST_BLOCK = 2**30


class RawCycle(NamedTuple):
    snapshot: Snapshot
    now: float
    """On the clock of the batches."""
    batches: list[FrameBatch]


def pack_configuration(texts: Mapping[str, str]) -> bytes:
    return _block({"texts": texts}, b"")


def pack_cycle(cycle: RawCycle) -> bytes:
    inputs = pack_inputs(cycle.snapshot)
    described = {
        "time": int(cycle.snapshot.time[0]),
        "now": cycle.now,
        "inputs": len(inputs),
        "batches": [[*batch[:-2], *batch.entries.shape] for batch in cycle.batches],
    }
    arrays = (b.entries.astype("<u2").tobytes() + b.qualities.tobytes() for b in cycle.batches)
    return _block(described, inputs + b"".join(arrays))


def is_recording(path: Path) -> bool:
    if not path.is_file():  # A pipe can be read only once.
        return False
    try:
        with path.open("rb") as file:
            return file.read(len(_PREFIX)) == _PREFIX
    except OSError:
        return False


def read_recording(path: Path) -> Iterator[dict[str, str] | RawCycle]:
    """Each configuration's files, and then its cycles."""
    with path.open("rb") as file:
        if file.readline(100) != MAGIC:
            raise InputError(f"{path}: is a recording of a later format; upgrade flowd")
        for number in count(1):
            if not (head := file.read(_BLOCK.size)):
                return
            length, checksum = _BLOCK.unpack(head.ljust(_BLOCK.size, b"\1"))
            block = file.read(min(length, _LONGEST_BLOCK))
            if len(block) < length <= _LONGEST_BLOCK:
                _log.warning("the recording is cut off in a block", file=str(path), block=number)
                return
            if not block or zlib.crc32(block) != checksum:
                raise InputError(f"{path}: block {number} is damaged; restore the file from a copy")
            yield _unpack(block)


def _block(described: object, data: bytes) -> bytes:
    block = json.dumps(described).encode() + b"\n" + data
    return _BLOCK.pack(len(block), zlib.crc32(block)) + block


def _unpack(block: bytes) -> dict[str, str] | RawCycle:
    line, _, data = block.partition(b"\n")
    described = json.loads(line)
    if "texts" in described:
        return dict(described["texts"])
    offset, batches = described["inputs"], []
    snapshot = unpack_inputs(described["time"], data[:offset])
    for instrument, ring, at, round_trip, advance, rows, width in described["batches"]:
        entries = np.frombuffer(data, "<u2", rows * width, offset).reshape(rows, width)
        qualities = np.frombuffer(data, np.int8, rows, offset + entries.nbytes)
        batches.append(FrameBatch(instrument, ring, at, round_trip, advance, entries, qualities))
        offset += entries.nbytes + rows
    return RawCycle(snapshot, described["now"], batches)
