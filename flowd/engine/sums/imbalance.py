"""The alarm of a balance. It changes only when a period closes."""

from collections.abc import Iterable, Mapping
from typing import Literal

from flowd.engine.alarms import IMBALANCE
from flowd.engine.state import Alarm
from flowd.model import AlarmKey, Balance, Event, Record, alarm_event, encode, format_time

_HALF_AN_HOUR = 1800.0
_CLEARLY_LESS = 0.75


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
            rate = abs(balance.difference) / balance.compared_time
            alarm = alarm or Alarm(record.start, record.end, elapsed, 0.0)
            alarms[key] = alarm._replace(until=record.end, seen_at=elapsed, size=share, rate=rate)
        elif alarm and record.start >= alarm.until and _shows_its_end(record, balance, alarm):
            del alarms[key]
            events.append(_event(time, key, "clear", record, balance))
    return alarms, events


def _shows_its_end(record: Record, balance: Balance, alarm: Alarm) -> bool:
    """A wrong meter keeps its share of the flow and a leak its rate, so both must be ruled out.

    An hour must exclude them at 95 %. Meters that always differ a little would never do that after
    a slight imbalance, so a day need only be precise enough to show it, and have clearly less.
    """
    by_share = alarm.size * balance.throughput
    least = min(by_share, alarm.rate * balance.compared_time or by_share)
    difference = abs(balance.difference)
    if record.period == "hour":
        return balance.compared_time >= _HALF_AN_HOUR and difference + balance.limit < least
    is_long_enough = balance.compared_time >= max(record.duration / 2, _HALF_AN_HOUR)
    return is_long_enough and balance.limit < by_share and difference < _CLEARLY_LESS * least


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
