"""How many bytes may be on their way to the broker."""

_SMALLEST = 3000
_FIRST = 6000
_LARGEST = 600_000
_QUEUE_TIME = 0.1  # Seconds by which an answer may exceed the shortest round trip.


class SendWindow:
    """The window grows while answers come as soon as on an idle link, and shrinks when they lag.

    So a link of any speed is kept busy, and a record or a current reading waits behind little.
    """

    def __init__(self, round_trip: float) -> None:
        self.size: float = _FIRST
        self.in_flight = 0
        self._note_shortest(round_trip)

    @property
    def has_room(self) -> bool:
        return self.in_flight < self.size

    def answered(self, size: int, seconds: float) -> None:
        if seconds < self._shortest:
            self._note_shortest(seconds)
        if seconds > self._late_after:
            self.size = max(_SMALLEST, self.size - size / 2)
        elif self.in_flight >= self.size / 2:
            self.size = min(_LARGEST, self.size + size)
        self.in_flight -= size

    def _note_shortest(self, round_trip: float) -> None:
        self._shortest = round_trip
        self._late_after = round_trip + max(_QUEUE_TIME, round_trip / 2)
