"""How a device shows a number."""

import math
import struct

_FLOATS = {"float32": ">f", "float64": ">d"}


def encode(raw: float, register_type: str, byte_order: str) -> list[int]:
    """The 16-bit words in which a device would show this number."""
    if layout := _FLOATS.get(register_type):
        try:
            data = struct.pack(layout, raw)
        except OverflowError:
            data = struct.pack(layout, math.copysign(math.inf, raw))
    else:  # It wraps, as a counter does, and 0x8000 is as good as −32768.
        bits = int(register_type[-2:])
        data = (round(raw) % 2**bits).to_bytes(bits // 8, "big")
    endian = ">" if byte_order in ("ABCD", "CDAB") else "<"
    words = struct.unpack(f"{endian}{len(data) // 2}H", data)
    return list(reversed(words) if byte_order in ("CDAB", "DCBA") else words)


def limits(register_type: str) -> tuple[int, int]:
    """The lowest and the highest number of an integer type."""
    count = 2 ** int(register_type[-2:])
    return (0, count - 1) if register_type.startswith("u") else (-count // 2, count // 2 - 1)
