"""Events, in the form in which they are kept and published."""

from flowd.engine.readings import Payload
from flowd.engine.snapshot import format_time


def event(time: int, event_type: str, message: str, **fields: object) -> Payload:
    return {"time": format_time(time), "type": event_type, **fields, "message": message}


def alarm_event(time: int, key: tuple[str, ...], state: str) -> Payload:
    concerns, name, alarm = key
    message = f"{name}: {alarm} {'is set' if state == 'set' else 'has cleared'}"
    return event(time, "alarm", message, **{concerns: name}, alarm=alarm, state=state)


def gap_event(time: int, start: int, end: int, seconds: float, cause: str) -> Payload:
    since, until = format_time(start), format_time(end)
    message = f"no valid reading for {seconds:.1f} s from {since} ({cause})"
    return event(time, "gap", message, cause=cause, start=since, end=until, duration=seconds)
