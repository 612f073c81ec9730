"""The alarm for messages that the broker refuses."""

import time
from collections.abc import Callable

from flowd.daemon.clock import wall_time
from flowd.engine import Payload, alarm_event
from flowd.publish.json import describe

_KEY = "part", "broker", "refused"
_FIRST_CALM, _LONGEST_CALM = 2.0, 3600.0


class RefusalAlarm:
    """Each time it comes back it takes longer to clear, so that a quota cannot fill the journal."""

    def __init__(self, note: Callable[[Payload], None]) -> None:
        self._note = note
        self._told: set[str] = set()
        self._calm, self._last_refused = _FIRST_CALM / 2, 0.0

    @property
    def alarms(self) -> list[tuple[str, str, str]]:
        return [_KEY] if self._told else []

    def follow(self, causes: dict[str, str]) -> None:
        """`causes` has the topics that are refused now."""
        now = time.monotonic()
        if news := {topic: cause for topic, cause in causes.items() if topic not in self._told}:
            if not self._told:
                is_back = now - self._last_refused < 2 * _LONGEST_CALM
                self._calm = min(2 * self._calm, _LONGEST_CALM) if is_back else _FIRST_CALM
            self._told |= news.keys()
            message = f"the broker does not take all messages, and they are kept: {describe(news)}"
            self._note(alarm_event(wall_time(), _KEY, "set") | {"message": message, "topics": news})
        if causes:
            self._last_refused = now
        elif self._told and now - self._last_refused > self._calm:
            self._told = set()
            self._note(alarm_event(wall_time(), _KEY, "clear"))
