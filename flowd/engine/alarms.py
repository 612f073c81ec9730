"""Alarms: set as soon as their cause appears, and cleared when it has stayed away."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from flowd.engine.readings import Readings, flag_names
from flowd.engine.records.builder import Span
from flowd.engine.signals.status import STATUS_NAMES, SignalStatus
from flowd.engine.snapshot import Snapshot
from flowd.engine.state import Alarm
from flowd.meters import Severity
from flowd.model import AlarmKey, Event, Quality, alarm_event, gap_event
from flowd.station import Station

IMBALANCE, FREEZE_EXPIRED = "imbalance", "freeze_expired"

_NO_CAUSE_FOR_ALARM = {
    SignalStatus.GOOD,
    SignalStatus.HELD,
    SignalStatus.COUNTER_START,
    SignalStatus.COUNTER_STALLED,  # Every sudden stop begins so.
    SignalStatus.RATE_UNCONFIRMED,
    SignalStatus.WINDOW_FILLING,
    SignalStatus.SATURATED,
    SignalStatus.FROZEN_BY_OPERATOR,
    SignalStatus.STATUS_UNKNOWN,  # The status tag has an alarm of its own.
}
_IS_ALARMING = np.array([n not in _NO_CAUSE_FOR_ALARM for n in range(max(SignalStatus) + 1)])
_COMPARABLE = {
    *(each for each in SignalStatus if each < SignalStatus.MISSING),
    SignalStatus.OUT_OF_RANGE,
    SignalStatus.BEYOND_SPAN,
}


class Alarms:
    def __init__(self, station: Station) -> None:
        self._clear_time = station.alarm_clear_time
        self._tags, self._meters = list(station.all_signals), list(station.meters)
        self._balances = {("meter", m.name, IMBALANCE) for m in station.sums if m.is_balance}
        self._alarming_flags = np.array(
            [meter.kind.flags_from(Severity.ALARM) for meter in station.meters.values()]
        )
        units = {tag: station.absolute_unit(tag) for tag in station.derived}
        self._limits = [
            (column, ("signal", tag, name), sign, limit, signal.hysteresis(limit), units.get(tag))
            for column, (tag, signal) in enumerate(station.all_signals.items())
            for name, sign, limit in (("low", -1, signal.low_alarm), ("high", 1, signal.high_alarm))
            if math.isfinite(limit)
        ]

    def judge(
        self,
        before: Mapping[AlarmKey, Alarm],
        snapshot: Snapshot,
        readings: Readings,
        row: int,
        span: Span,
    ) -> tuple[dict[AlarmKey, Alarm], list[Event]]:
        """The alarms that are set after a row, and the events of those that changed."""
        alarms, events, now = dict(before), [], float(snapshot.elapsed[row])
        for key in self._causes(before, snapshot, readings, row, span):
            if key not in alarms:
                events.append(alarm_event(span.end, key, "set"))
            alarm = alarms.get(key) or Alarm(span.measured_from, 0, 0.0, 0.0)
            seconds = alarm.seconds + span.seconds
            alarms[key] = alarm._replace(until=span.end, seen_at=now, seconds=seconds)
        for key, alarm in list(alarms.items()):
            # A balance's alarm waits for a record to clear it, and a freeze's for an operator.
            waits = key in self._balances or key[2] == FREEZE_EXPIRED
            if now - alarm.seen_at >= self._clear_time and not waits:
                del alarms[key]
                events.append(alarm_event(span.end, key, "clear"))
                if key[2] == "no_reading":
                    missed = alarm.since, alarm.until, alarm.seconds
                    events.append(gap_event(span.end, *missed, cause=key[2], meter=key[1]))
        return alarms, events

    def _causes(
        self,
        before: Mapping[AlarmKey, Alarm],
        snapshot: Snapshot,
        readings: Readings,
        row: int,
        span: Span,
    ) -> Iterator[AlarmKey]:
        conditions = np.asarray(readings.status)["condition"][row]
        for column in np.flatnonzero(_IS_ALARMING[conditions]).tolist():
            yield "signal", self._tags[column], STATUS_NAMES[conditions[column]]
        if self._limits:
            yield from self._beyond_limits(before, snapshot, readings, row, conditions)

        is_bad = np.asarray(readings.reading_status)["quality"][row] == Quality.BAD.value
        flags = np.asarray(readings.results)["flags"][row] & self._alarming_flags
        for column in np.flatnonzero(flags | is_bad).tolist():
            if is_bad[column] and span.seconds:  # A first row covers no time.
                yield "meter", self._meters[column], "no_reading"
            for flag in flag_names(int(flags[column])):
                yield "meter", self._meters[column], flag

    def _beyond_limits(
        self,
        before: Mapping[AlarmKey, Alarm],
        snapshot: Snapshot,
        readings: Readings,
        row: int,
        conditions: np.ndarray,
    ) -> Iterator[AlarmKey]:
        values, states = snapshot.value[row].tolist(), conditions.tolist()
        for column, key, sign, limit, hysteresis, unit in self._limits:
            if unit:
                has_value = states[column] < SignalStatus.MISSING
                value = unit.from_si(readings.inputs[row, column].value)
            else:
                has_value, value = states[column] in _COMPARABLE, values[column]
            if not has_value:
                if key in before:  # Nothing shows that the value is back.
                    yield key
            elif sign * (value - limit) > (-hysteresis if key in before else 0):
                yield key
