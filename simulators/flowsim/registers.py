"""How a device shows a number."""

import numpy as np


def encode(raw: float, register_type: str, byte_order: str) -> list[int]:
    """The registers in which a device would show this number."""
    if register_type.startswith("float"):
        with np.errstate(over="ignore"):
            number = np.array(raw).astype(register_type)
    else:  # It wraps, as a counter does, and 0x8000 is as good as −32768.
        number = np.array(round(raw) % 2**64, np.uint64).astype(register_type)
    data = number.astype(number.dtype.newbyteorder(">")).tobytes()
    words = np.frombuffer(data, ">u2" if byte_order in ("ABCD", "CDAB") else "<u2").tolist()
    return list(reversed(words) if byte_order in ("CDAB", "DCBA") else words)
