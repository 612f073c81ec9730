"""The alarm of a balance. It changes only when a period closes."""

from collections.abc import Iterable, Mapping
from typing import Literal

from flowd.engine.alarms import IMBALANCE
from flowd.engine.state import Alarm
from flowd.model import AlarmKey, Balance, Event, Record, alarm_event, encode, format_time

_HALF_AN_HOUR = 1800.0


def judge_balances(
    before: Mapping[AlarmKey, Alarm], records: Iterable[Record], time: int, elapsed: float
) -> tuple[dict[AlarmKey, Alarm], list[Event]]:
    """The alarms after one row's records, and the events of those that changed."""
    alarms, events = dict(before), []
    judged = [
        (r, r.balance, r.balance.en) for r in records if r.balance and r.balance.en is not None
    ]
    # An hour and a day that end together give one verdict, and the worse one stands.
    for record, balance, en in sorted(judged, key=lambda each: (each[0].end, -each[2])):
        key = "meter", record.meter, IMBALANCE
        alarm = alarms.get(key)
        if en > 1:
            if alarm is None:
                events.append(_event(time, key, "set", record, balance))
            share = abs(balance.difference) / balance.throughput
            alarm = alarm or Alarm(record.start, record.end, elapsed, 0.0)
            alarms[key] = alarm._replace(until=record.end, seen_at=elapsed, size=share)
        elif alarm and record.start >= alarm.until and _could_have_shown(record, balance, alarm):
            del alarms[key]
            events.append(_event(time, key, "clear", record, balance))
    return alarms, events


def _could_have_shown(record: Record, balance: Balance, alarm: Alarm) -> bool:
    """Whether an imbalance of about the alarm's size would have stood out."""
    if record.period == "day":
        return balance.compared_time >= max(record.duration / 2, _HALF_AN_HOUR)
    is_keen = balance.limit <= 2 * alarm.size * balance.throughput
    return is_keen and balance.compared_time >= _HALF_AN_HOUR


def _event(
    time: int, key: AlarmKey, state: Literal["set", "clear"], record: Record, balance: Balance
) -> Event:
    unit, start = record.units[balance.quantity], format_time(record.start)
    message = (
        f"{alarm_event(time, key, state).message}: in the {record.period} from {start} the meters "
        f"differ by {unit.from_si(balance.difference):+.4g} {unit.symbol} "
        f"({100 * balance.difference / balance.throughput:+.2f} %), and "
        f"{unit.from_si(balance.limit):.4g} {unit.symbol} is allowed, so E_n is {balance.en:.2f}"
    )
    period = {"period": record.period, "start": start, "end": format_time(record.end)}
    return alarm_event(time, key, state, message, **period, **encode.balance(balance, unit))
