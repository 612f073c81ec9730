"""A frame: one cycle's inputs, without loss, in about four bytes a signal.

A value is XORed with its predecessor, which leaves mostly zeros. Ages and windows are whole
microseconds, and the same for signals of one request, so each is a difference from its neighbour.
The bytes are then sorted by their place in the number, and deflated.
"""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from flowd.engine.snapshot import Snapshot

# Restart, whether the timings are whole microseconds, and the numbers of signals and coverages.
_START = struct.Struct("<b?II")
_RAW_DEFLATE = -15


def pack_frame(snapshot: Snapshot, previous: Snapshot | None) -> bytes:
    """Of a snapshot of one row. `previous` is None in the first frame of a segment."""
    timings = np.concatenate([snapshot.age[0], snapshot.window[0]])
    with np.errstate(invalid="ignore", over="ignore"):
        microseconds = np.rint(timings * 1e6).astype(np.int64)
    whole = (microseconds / 1e6).tobytes() == timings.tobytes()
    steps = np.diff(microseconds, prepend=0)
    stored_timings = (steps << 1) ^ (steps >> 63) if whole else timings  # The sign goes last.
    words = np.concatenate([_bits(snapshot) ^ _bits(previous), stored_timings.view(np.uint64)])
    counts = snapshot.value.shape[1], snapshot.coverage.shape[1]
    planes = words.astype("<u8").view(np.uint8).reshape(-1, 8).T
    data = _START.pack(snapshot.restart[0], whole, *counts) + snapshot.quality[0].tobytes()
    return zlib.compress(data + planes.tobytes(), wbits=_RAW_DEFLATE)


def unpack_frame(time: int, frame: bytes, previous: Snapshot | None) -> Snapshot:
    data = zlib.decompress(frame, _RAW_DEFLATE)
    restart, whole, signals, coverages = _START.unpack_from(data)
    planes = np.frombuffer(data, np.uint8, offset=_START.size + signals).reshape(8, -1)
    words, count = planes.T.copy().view("<u8")[:, 0].astype(np.uint64), 1 + signals + coverages
    numbers, stored_timings = (words[:count] ^ _bits(previous)).view(np.float64), words[count:]
    timings = stored_timings.view(np.float64)
    if whole:
        steps = (stored_timings >> 1).view(np.int64) ^ -(stored_timings & 1).view(np.int64)
        timings = np.cumsum(steps) / 1e6
    return Snapshot(
        time=np.array([time]),
        elapsed=numbers[:1],
        restart=np.array([restart], np.int8),
        value=numbers[None, 1 : 1 + signals],
        quality=np.frombuffer(data, np.int8, signals, _START.size)[None].copy(),
        age=timings[None, :signals],
        window=timings[None, signals:],
        coverage=numbers[None, 1 + signals :],
    )


def _bits(snapshot: Snapshot | None) -> NDArray[np.uint64]:
    if snapshot is None:
        return np.zeros(1, np.uint64)
    return np.concatenate([snapshot.elapsed, snapshot.value[0], snapshot.coverage[0]]).view(
        np.uint64
    )
