"""The topics on which the broker refuses messages, and when each is tried again."""

import time
from dataclasses import dataclass

from flowd.publish.outbox.parcels import Publication

_FIRST_DELAY, _FIRST_COSTLY_DELAY, _LONGEST_DELAY = 1.0, 8.0, 300.0
_ALIKE = 0.8  # The refusal may be for the size, so a much smaller message is still tried.
_ADVICE = {
    "Not authorized": "let the station's user or certificate use it in the broker's access rules",
    "Packet too large": "raise the broker's limit on the size of messages",
    "Quota exceeded": "raise the broker's quota, or set mqtt.publish_period",
    "Topic name invalid": "check mqtt.topic_prefix",
}


@dataclass
class _Refusal:
    cause: str
    example: Publication
    smallest: int
    ends_connection: bool = False
    delay: float = 0.0
    retry_at: float = 0.0


class Refusals:
    """A current reading or status tries its topic by itself. On other topics the message that was
    refused is the probe, so that the acceptance of another kind cannot end a refusal."""

    def __init__(self) -> None:
        self._by_topic: dict[str, _Refusal] = {}

    @property
    def causes(self) -> dict[str, str]:
        return {topic: refusal.cause for topic, refusal in self._by_topic.items()}

    def add(self, publication: Publication, reason: str) -> None:
        cause = f"{reason}; {_ADVICE[reason]}" if reason in _ADVICE else reason
        refusal = _Refusal(cause, publication, len(publication.json))
        refusal = self._by_topic.setdefault(publication.topic, refusal)
        refusal.cause, refusal.smallest = cause, min(refusal.smallest, len(publication.json))
        if not refusal.delay:
            _postpone(refusal)

    def note_closing(self, topic: str) -> None:
        """Its refusal has cost the connection, so it is tried less often."""
        if (refusal := self._by_topic.get(topic)) and not refusal.ends_connection:
            refusal.ends_connection, refusal.delay = True, _FIRST_COSTLY_DELAY / 2
            _postpone(refusal)

    def end_with(self, accepted: Publication) -> bool:
        """Whether the acceptance of this message ends a refusal."""
        refusal = self._by_topic.get(accepted.topic)
        if refusal is None or not (accepted.retain or accepted == refusal.example):
            return False
        self._hasten(self._by_topic.pop(accepted.topic).cause)
        return True

    def withhold(self, publication: Publication) -> bool:
        """Whether sending it would only waste the link's bytes, or the connection."""
        refusal = self._by_topic.get(publication.topic)
        if refusal is None or publication is refusal.example:
            return False
        if not publication.retain:
            return len(publication.json) >= _ALIKE * refusal.smallest
        if time.monotonic() < refusal.retry_at:
            return refusal.ends_connection
        _postpone(refusal)
        return False

    def due_probes(self) -> list[Publication]:
        now = time.monotonic()
        due = [r for r in self._by_topic.values() if r.retry_at <= now and not r.example.retain]
        for refusal in due:
            _postpone(refusal)
        return [refusal.example for refusal in due]

    def _hasten(self, cause: str) -> None:
        """The broker's rules have changed, so other topics may be free too."""
        for refusal in self._by_topic.values():
            if refusal.cause == cause:
                refusal.retry_at = 0.0


def _postpone(refusal: _Refusal) -> None:
    refusal.delay = min(max(2 * refusal.delay, _FIRST_DELAY), _LONGEST_DELAY)
    refusal.retry_at = time.monotonic() + refusal.delay


def describe(causes: dict[str, str], most: int = 3) -> str:
    told = [f"it refuses {topic}: {cause}" for topic, cause in list(causes.items())[:most]]
    more = f"; and {len(causes) - most} more topics" if len(causes) > most else ""
    return "; ".join(told) + more
