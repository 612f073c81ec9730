"""An event: anything in the journal that is neither a record nor a correction."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from flowd.model.times import format_time

AlarmKey: TypeAlias = tuple[str, ...]
"""What an alarm concerns ("signal", "meter" or "part"), that one's name, and the alarm's name."""


@dataclass(frozen=True, slots=True)
class Event:
    time: int
    type: str
    message: str
    fields: Mapping[str, Any]
    """Those of its type, as they are published. The manual lists them."""

    def concerns(self, meter: str, tags: Collection[str]) -> bool:
        """Whether it is about this meter, about one of its signals, or about the whole station."""
        return is_about(self.fields, meter, tags)


def is_about(fields: Mapping[str, Any], meter: str, tags: Collection[str]) -> bool:
    """The rule of `Event.concerns`, for anything that names meters and signals as events do."""
    signals = [fields["signal"]] if "signal" in fields else fields.get("signals", ())
    meters = [fields["meter"]] if "meter" in fields else fields.get("meters", [meter])
    return meter in meters and (not signals or any(signal in tags for signal in signals))


def event(time: int, event_type: str, message: str, **fields: object) -> Event:
    return Event(time, event_type, message, fields)


def alarm_event(
    time: int, key: AlarmKey, state: Literal["set", "clear"], message: str = "", **fields: object
) -> Event:
    concerns, name, alarm = key
    message = message or f"{name}: {alarm} {'is set' if state == 'set' else 'has cleared'}"
    return event(time, "alarm", message, **{concerns: name}, alarm=alarm, state=state, **fields)


def gap_event(
    time: int, start: int, end: int, seconds: float, cause: str, meter: str = ""
) -> Event:
    """A gap of one meter, or by default of the whole station."""
    since = format_time(start)
    message = f"no valid reading for {seconds:.1f} s from {since} ({cause})"
    fields = {"cause": cause, "start": since, "end": format_time(end), "duration": seconds}
    if meter:
        return Event(time, "gap", f"{meter}: {message}", fields | {"meter": meter})
    return Event(time, "gap", message, fields)
