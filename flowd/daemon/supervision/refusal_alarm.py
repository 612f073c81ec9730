"""The alarm for messages that the broker refuses."""

import time
from collections.abc import Callable

from flowd.backoff import Backoff
from flowd.daemon.clock import wall_time
from flowd.model import Event, alarm_event
from flowd.publish.json import describe

_KEY = "part", "broker", "refused"
_FIRST_CLEAR_DELAY = 2.0
_LONGEST_CLEAR_DELAY = 3600.0


class RefusalAlarm:
    """The alarm takes longer to clear each time, so that a quota cannot fill the journal."""

    def __init__(self, note: Callable[[Event], None]) -> None:
        self._note = note
        self._reported: set[str] = set()
        self._clearing = Backoff(_FIRST_CLEAR_DELAY, _LONGEST_CLEAR_DELAY)
        self._last_refused = 0.0

    @property
    def alarms(self) -> list[tuple[str, str, str]]:
        return [_KEY] if self._reported else []

    def follow(self, causes: dict[str, str]) -> None:
        """`causes` has the topics that are refused now."""
        now = time.monotonic()
        if news := {topic: cause for topic, cause in causes.items() if topic not in self._reported}:
            if not self._reported:
                if now - self._last_refused >= 2 * _LONGEST_CLEAR_DELAY:
                    self._clearing.reset()
                self._clearing.lengthen(now)
            self._reported |= news.keys()
            message = f"the broker does not take all messages, and they are kept: {describe(news)}"
            self._note(alarm_event(wall_time(), _KEY, "set", message, topics=news))
        if causes:
            self._last_refused = now
        elif self._reported and now - self._last_refused > self._clearing.delay:
            self._reported = set()
            self._note(alarm_event(wall_time(), _KEY, "clear"))
