"""How large the parts of a ledger may be, so that one from outside cannot exhaust its reader.

A station of the most meters that flowd takes stays within them.
"""

import zlib
from collections.abc import Iterable
from operator import length_hint
from typing import TypeVar

_Row = TypeVar("_Row", bound=tuple[object, ...])
LARGEST_ROW = 64_000_000
"""Bytes, as stored. It also bounds the cycles of a segment together."""
LARGEST_UNPACKED = 200_000_000
"""Bytes of a state, or of the inputs of a segment."""
MOST_CYCLES = 10_000
"""In a segment."""
_AT_ONCE = 4_000_000


class PastLimitError(ValueError):
    """Something is larger than flowd ever makes it."""

    def __init__(self, what: str, limit: int, unit: str = "bytes") -> None:
        super().__init__(f"{what} may take {limit:,} {unit} at most")


def inflate(packed: bytes, what: str, window: int = zlib.MAX_WBITS) -> bytes:
    """What is large is first measured in pieces, so that a refusal takes no memory."""
    unpacker = zlib.decompressobj(window)
    start = piece = unpacker.decompress(packed, _AT_ONCE)
    size = len(start)
    while piece and size <= LARGEST_UNPACKED and not unpacker.eof:
        size += len(piece := unpacker.decompress(unpacker.unconsumed_tail, _AT_ONCE))
    if size > LARGEST_UNPACKED:
        raise PastLimitError(what, LARGEST_UNPACKED)
    return (
        start if unpacker.eof and size == len(start) else zlib.decompress(packed, window, size + 1)
    )


def rows_of_a_segment(rows: Iterable[_Row]) -> list[_Row]:
    taken, room = [], LARGEST_ROW
    for row in rows:
        taken.append(row)
        if len(taken) > MOST_CYCLES:
            raise PastLimitError("a segment", MOST_CYCLES, "cycles")
        if (room := room - sum(map(length_hint, row))) < 0:
            raise PastLimitError("the cycles of a segment", LARGEST_ROW)
    return taken
