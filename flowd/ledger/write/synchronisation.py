"""Whether a time server keeps the system's clock right."""

import ctypes
from functools import cache

_TIME_ERROR = 5
_SIZE_OF_TIMEX = 256  # At least. A struct of zeros only asks, and sets nothing.


def clock_is_synchronised() -> bool | None:
    """As the kernel knows it from chrony, ntpd or timesyncd. None if it may not be asked."""
    state = _c_library().ntp_adjtime(ctypes.create_string_buffer(_SIZE_OF_TIMEX))
    return None if state < 0 else bool(state != _TIME_ERROR)


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)
