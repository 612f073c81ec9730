"""The topics on which the broker refuses messages, and when each is tried again."""

import time
from dataclasses import dataclass, field

from flowd.backoff import Backoff
from flowd.publish.outbox.parcels import Publication

_FIRST_DELAY = 1.0
_FIRST_DELAY_AFTER_CLOSING = 8.0
_LONGEST_DELAY = 300.0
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
    backoff: Backoff = field(default_factory=lambda: Backoff(_FIRST_DELAY, _LONGEST_DELAY))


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
        refusal.cause = cause
        refusal.smallest = min(refusal.smallest, len(publication.json))
        if not refusal.backoff.delay:
            refusal.backoff.lengthen(time.monotonic())

    def note_closing(self, topic: str) -> None:
        """A topic whose refusal has cost the connection is tried less often."""
        if (refusal := self._by_topic.get(topic)) and not refusal.ends_connection:
            refusal.ends_connection = True
            refusal.backoff = Backoff(_FIRST_DELAY_AFTER_CLOSING, _LONGEST_DELAY)
            refusal.backoff.lengthen(time.monotonic())

    def end_with(self, accepted: Publication) -> bool:
        """Whether the acceptance of this message ends a refusal."""
        refusal = self._by_topic.get(accepted.topic)
        if refusal is None or not (accepted.retain or accepted == refusal.example):
            return False
        self._hasten(self._by_topic.pop(accepted.topic).cause)
        return True

    def withhold(self, publication: Publication) -> bool:
        """Whether sending this message would only waste the link's bytes, or the connection."""
        refusal = self._by_topic.get(publication.topic)
        if refusal is None or publication is refusal.example:
            return False
        if not publication.retain:
            return len(publication.json) >= _ALIKE * refusal.smallest
        if (now := time.monotonic()) < refusal.backoff.retry_at:
            return refusal.ends_connection
        refusal.backoff.lengthen(now)
        return False

    def due_probes(self) -> list[Publication]:
        now = time.monotonic()
        probes = []
        for refusal in self._by_topic.values():
            if refusal.backoff.retry_at <= now and not refusal.example.retain:
                refusal.backoff.lengthen(now)
                probes.append(refusal.example)
        return probes

    def _hasten(self, cause: str) -> None:
        """The broker's rules have changed, so other topics may be free too."""
        for refusal in self._by_topic.values():
            if refusal.cause == cause:
                refusal.backoff.retry_at = 0.0


def describe(causes: dict[str, str], most: int = 3) -> str:
    told = [f"it refuses {topic}: {cause}" for topic, cause in list(causes.items())[:most]]
    more = f"; and {len(causes) - most} more topics" if len(causes) > most else ""
    return "; ".join(told) + more
