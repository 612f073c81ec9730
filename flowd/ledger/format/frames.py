"""A frame: one cycle's inputs, without loss, in about four bytes a signal.

A value is XORed with its predecessor, which leaves mostly zeros. Ages and windows are whole
microseconds, and the same for signals of one request, so each is a difference from its neighbour.
The bytes are then sorted by their place in the number, and deflated.
"""

import zlib

import numpy as np

from flowd.engine import Snapshot
from flowd.ledger.format import bounds

# `whole` says whether the timings are whole microseconds.
_START = np.dtype([("restart", "i1"), ("whole", "?"), ("signals", "<u4"), ("coverages", "<u4")])
_RAW_DEFLATE = -15
_SMALL_FRAME, _FOR_SMALL_FRAMES = (
    256,
    (-9, 2),
)  # Setting up its window and memory is most of zlib's time.


def pack_frames(snapshot: Snapshot, previous: Snapshot | None) -> list[bytes]:
    """One for each row. `previous` ends with the row before, unless a segment begins."""
    rows, timings = len(snapshot.time), np.hstack([snapshot.age, snapshot.window])
    with np.errstate(invalid="ignore", over="ignore"):
        microseconds = np.rint(timings * 1e6).astype(np.int64)
    whole = ((microseconds / 1e6).view(np.int64) == timings.view(np.int64)).all(axis=1)
    steps = np.diff(microseconds, prepend=0)
    stored_timings = np.where(whole[:, None], (steps << 1) ^ (steps >> 63), timings.view(np.int64))
    bits = _bits(snapshot)
    before = np.vstack([_bits(previous)[-1] if previous else np.zeros_like(bits[0]), bits[:-1]])
    words = np.hstack([bits ^ before, stored_timings]).astype("<i8")
    planes = words.view(np.uint8).reshape(rows, -1, 8).transpose(0, 2, 1).reshape(rows, -1)
    start = np.zeros(rows, _START)
    start["restart"], start["whole"] = snapshot.restart, whole
    start["signals"], start["coverages"] = snapshot.value.shape[1], snapshot.coverage.shape[1]
    parts = start.view(np.uint8).reshape(rows, -1), snapshot.quality.view(np.uint8), planes
    frames, data = [], np.ascontiguousarray(np.hstack(parts))
    window, memory = _FOR_SMALL_FRAMES if data.shape[1] < _SMALL_FRAME else (_RAW_DEFLATE, 8)
    for row in data:
        packer = zlib.compressobj(wbits=window, memLevel=memory)
        frames.append(packer.compress(row.data) + packer.flush())
    return frames


def unpack_frames(times: list[int], frames: list[bytes], previous: Snapshot | None) -> Snapshot:
    """Consecutive ones of a segment."""
    rows = len(frames)
    data = np.frombuffer(_inflated(frames), np.uint8).reshape(rows, -1)
    start = data[:, : _START.itemsize].copy().view(_START)[:, 0]
    signals, coverages = int(start["signals"][0]), int(start["coverages"][0])
    planes = data[:, _START.itemsize + signals :].reshape(rows, 8, -1)
    words, count = planes.transpose(0, 2, 1).copy().view("<u8")[..., 0], 1 + signals + coverages
    if previous:
        words[0, :count] ^= _bits(previous)[-1].view(np.uint64)
    numbers = np.bitwise_xor.accumulate(words[:, :count]).view(np.float64)
    stored = words[:, count:].astype(np.uint64)
    steps = (stored >> 1).view(np.int64) ^ -(stored & 1).view(np.int64)
    timings = np.where(start["whole"][:, None], steps.cumsum(axis=1) / 1e6, stored.view(np.float64))
    return Snapshot(
        time=np.array(times, np.int64),
        elapsed=numbers[:, 0].copy(),
        restart=start["restart"].copy(),
        value=numbers[:, 1 : 1 + signals].copy(),
        quality=data[:, _START.itemsize : _START.itemsize + signals].astype(np.int8),
        age=timings[:, :signals].copy(),
        window=timings[:, signals:].copy(),
        coverage=numbers[:, 1 + signals :].copy(),
    )


def _inflated(frames: list[bytes]) -> bytes:
    """All frames of a segment have one size, so the first tells how much they will take."""
    what, limit = "a segment's inputs", bounds.LARGEST_UNPACKED
    size = len(bounds.inflate(frames[0], what, _RAW_DEFLATE))
    if size * len(frames) > limit:
        raise bounds.PastLimitError(what, limit)
    parts = []
    for frame in frames:
        parts.append(zlib.decompressobj(_RAW_DEFLATE).decompress(frame, size + 1))
        if len(parts[-1]) != size:
            raise ValueError("the frames of a segment differ in size")
    return b"".join(parts)


def _bits(snapshot: Snapshot) -> np.ndarray:
    columns = snapshot.elapsed[:, None], snapshot.value, snapshot.coverage
    return np.ascontiguousarray(np.hstack(columns)).view(np.int64)
