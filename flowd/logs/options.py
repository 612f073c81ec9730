"""What a user can say about a log that the file does not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from flowd.inputs.tables.stream import Dialect

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
RepeatedHour: TypeAlias = Literal["in-order", "first", "second"]


@dataclass(frozen=True, kw_only=True)
class LogOptions(Dialect):
    columns: Mapping[str, str] = field(default_factory=dict)
    """The log's name for a signal's tag, or for "time", "tag", "value" or "quality"."""
    period: float | None = None
    """Seconds from row to row, where the times are too coarse to tell."""
    hold: float | None = None
    """Seconds for which a sample stands if no other follows."""
    sort: bool = False
    timezone: str | None = None
    date_order: DateOrder | None = None
    repeated_hour: RepeatedHour | None = None
