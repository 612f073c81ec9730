"""Which settings hold for which part of an hour, after all of its corrections."""

from collections.abc import Sequence
from typing import NamedTuple

from flowd.accounting.contract_time import instant
from flowd.accounting.in_force import RecordInForce
from flowd.engine import Payload, format_time
from flowd.ledger import Window


class TimeSpan(NamedTuple):
    start: int
    end: int
    config: str | None
    """None for the settings that flowd had at the time."""

    def payload(self) -> Payload:
        return {
            "start": format_time(self.start),
            "end": format_time(self.end),
            "config": self.config,
        }


def spans_of(hour: RecordInForce) -> list[TimeSpan]:
    stated = hour.corrections[-1]["settings"] if hour.corrections else [hour.original]
    return [
        TimeSpan(instant(each["start"]), instant(each["end"]), each.get("config"))
        for each in stated
    ]


def overlaid(spans: Sequence[TimeSpan], window: Window, config: str) -> list[TimeSpan]:
    """
    >>> overlaid([TimeSpan(0, 60, None)], Window(20, 90), "new")
    [TimeSpan(start=0, end=20, config=None), TimeSpan(start=20, end=60, config='new')]
    """
    start, end = max(window.start, spans[0].start), min(window.end, spans[-1].end)
    before = [span._replace(end=min(span.end, start)) for span in spans if span.start < start]
    after = [span._replace(start=max(span.start, end)) for span in spans if span.end > end]
    return [*before, TimeSpan(start, end, config), *after]
