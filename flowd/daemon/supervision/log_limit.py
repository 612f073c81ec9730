"""Keeps a fault that repeats, or a client that misbehaves, from flooding the log."""

import logging
import threading
import time
from collections import Counter

import structlog
from structlog.typing import EventDict

_MOST_ALIKE, _PERIOD = 20, 60.0
_SUBJECTS = ("device", "ect", "port", "client")  # One device's messages do not hide another's.


class LogLimit:
    """Passes so many alike messages a minute. The next one says how many were `suppressed`."""

    def __init__(self) -> None:
        self._counts, self._suppressed = Counter[str](), Counter[str]()
        self._period_ends, self._lock = 0.0, threading.Lock()

    def __call__(self, logger: object, level: str, entry: EventDict) -> EventDict:
        suppressed = self._admit(repr([entry.get(key) for key in ("event", *_SUBJECTS)]))
        if suppressed is None:
            raise structlog.DropEvent
        return {**entry, "suppressed": suppressed} if suppressed else entry

    def filter(self, record: logging.LogRecord) -> bool:
        """For libraries, whose messages may quote what a client sent."""
        return self._admit(f"{record.pathname}:{record.lineno}") is not None

    def _admit(self, key: str) -> int | None:
        with self._lock:
            if (now := time.monotonic()) >= self._period_ends:
                self._counts.clear()
                self._period_ends = now + _PERIOD
            self._counts[key] += 1
            if self._counts[key] <= _MOST_ALIKE:
                return self._suppressed.pop(key, 0)
            self._suppressed[key] += 1
            return None


def limit_the_log() -> None:
    limit = LogLimit()
    structlog.configure(processors=[limit, *structlog.get_config()["processors"]])
    for handler in logging.getLogger().handlers:
        handler.addFilter(limit)
