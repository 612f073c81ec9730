"""The alarm of a balance. It changes only when a period closes."""

from collections.abc import Iterable, Mapping
from datetime import datetime

from flowd.engine.alarms import IMBALANCE, Key
from flowd.engine.events import alarm_event
from flowd.engine.readings import Payload
from flowd.engine.snapshot import to_microseconds
from flowd.engine.state import Alarm

_HALF_AN_HOUR = 1800.0


def judge_balances(
    before: Mapping[Key, Alarm], entries: Iterable[Payload], time: int, elapsed: float
) -> tuple[dict[Key, Alarm], list[Payload]]:
    """The alarms after one row's records, and the events of those that changed."""
    alarms, events = dict(before), []
    judged = [each for each in entries if each["type"] == "record" and each.get("en") is not None]
    # An hour and a day that end together give one verdict, and the worse one stands.
    for record in sorted(judged, key=lambda each: (each["end"], -each["en"])):
        key = "meter", record["meter"], IMBALANCE
        start, end = (to_microseconds(datetime.fromisoformat(record[k])) for k in ("start", "end"))
        alarm, balance = alarms.get(key), record["balance"]
        if record["en"] > 1:
            if alarm is None:
                events.append(_event(time, key, "set", record))
            share = abs(balance["difference"]) / balance["throughput"]
            alarm = alarm or Alarm(start, end, elapsed, 0.0)
            alarms[key] = alarm._replace(until=end, seen_at=elapsed, size=share)
        elif alarm and start >= alarm.until and _could_have_shown(record, alarm.size):
            del alarms[key]
            events.append(_event(time, key, "clear", record))
    return alarms, events


def _could_have_shown(record: Payload, share: float) -> bool:
    """Whether an imbalance of about this share of the throughput would have stood out."""
    balance = record["balance"]
    if record["period"] == "day":
        return bool(balance["compared_time"] >= max(record["duration"] / 2, _HALF_AN_HOUR))
    is_keen = balance["limit"] <= 2 * share * balance["throughput"]
    return bool(is_keen and balance["compared_time"] >= _HALF_AN_HOUR)


def _event(time: int, key: Key, state: str, record: Payload) -> Payload:
    event, balance = alarm_event(time, key, state), record["balance"]
    message = (
        f"{event.pop('message')}: in the {record['period']} from {record['start']} the meters "
        f"differ by {balance['difference']:+.4g} {balance['unit']} "
        f"({100 * balance['difference'] / balance['throughput']:+.2f} %), and "
        f"{balance['limit']:.4g} {balance['unit']} is allowed, so E_n is {record['en']:.2f}"
    )
    fields = {name: record[name] for name in ("period", "start", "end", "en", "balance")}
    return event | fields | {"message": message}
