"""How large the parts of a ledger may be, so that one from outside cannot exhaust its reader.

A station of the most meters that flowd takes stays within them.
"""

import zlib

LARGEST_ROW = 32_000_000
"""Bytes, as stored. It also bounds all the rows of a segment, and the names in a state."""
LARGEST_UNPACKED = 200_000_000
"""Bytes of a state, or of the inputs of a segment."""
MOST_CYCLES = 10_000
"""In a segment."""
_AT_ONCE = 4_000_000


class PastLimitError(ValueError):
    """Something is larger than flowd ever makes it."""

    def __init__(self, what: str, limit: int, unit: str = "bytes") -> None:
        super().__init__(f"{what} is past the limit of {limit:,} {unit}")


def inflate(
    packed: bytes, what: str, limit: int = LARGEST_UNPACKED, window: int = zlib.MAX_WBITS
) -> bytes:
    """What is large is first measured in pieces, so that a refusal takes no memory."""
    unpacker = zlib.decompressobj(window)
    start = piece = unpacker.decompress(packed, _AT_ONCE)
    size = len(start)
    while piece and size <= limit and not unpacker.eof:
        size += len(piece := unpacker.decompress(unpacker.unconsumed_tail, _AT_ONCE))
    if size > limit:
        raise PastLimitError(what, limit)
    return (
        start if unpacker.eof and size == len(start) else zlib.decompress(packed, window, size + 1)
    )
