"""Times, which flowd keeps as microseconds since 1970."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache

HOUR = 3_600_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_microseconds(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(microseconds=1)


def whole_milliseconds(microseconds: int) -> int:
    """The time as it is published."""
    return microseconds - microseconds % 1000


@lru_cache(maxsize=16)  # The readings, records and events of one cycle share a few times.
def format_time(microseconds: int) -> str:
    """ISO 8601 in UTC, to the millisecond.

    >>> format_time(1768464000_250_000)
    '2026-01-15T08:00:00.250Z'
    """
    time = _EPOCH + timedelta(microseconds=microseconds)
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_time(text: str) -> int:
    """The inverse of `format_time`."""
    return to_microseconds(datetime.fromisoformat(text))
