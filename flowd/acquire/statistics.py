"""How each device has been answering."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class DeviceStatistics:
    """Since flowd started. Times are in seconds."""

    replies: int = 0
    errors: Counter[str] = field(default_factory=Counter)
    """Failed reads, by the `cause` of their ReadError."""
    last_error: str | None = None
    last_round_trip: float | None = None
    slowest_round_trip: float = 0.0
    total_round_trip: float = 0.0
    """Over `replies`, it gives the mean."""

    def note_reply(self, round_trip: float) -> None:
        self.replies += 1
        self.last_round_trip = round_trip
        if round_trip > self.slowest_round_trip:
            self.slowest_round_trip = round_trip
        self.total_round_trip += round_trip

    def note_error(self, cause: str, message: str) -> None:
        self.errors[cause] += 1
        self.last_error = message
