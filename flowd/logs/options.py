"""What a user can say about a log that the file does not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from flowd.inputs.tables import DateOrder, Dialect

RepeatedHour: TypeAlias = Literal["in-order", "first", "second"]


@dataclass(frozen=True, kw_only=True)
class LogOptions(Dialect):
    columns: Mapping[str, str] = field(default_factory=dict)
    """The log's name for a signal's tag, or for a role such as "time" or "TAG.quality"."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of a signal's values, or of "time" or "flow_time", whatever the log says."""
    good: Sequence[str] = ()
    """The qualities that mean good, each as VALUE or as COLUMN=VALUE."""
    ignore: Sequence[str] = ()
    """Columns and signals that are not to be read."""
    start: str | None = None
    """The instant from which the log's times count."""
    period: float | None = None
    """Seconds from row to row, where the times are too coarse to tell."""
    hold: float | None = None
    """Seconds for which a sample stands if no other follows."""
    sort: bool = False
    timezone: str | None = None
    date_order: DateOrder | None = None
    repeated_hour: RepeatedHour | None = None
