"""What readings add up to: records, alarms, gaps. As pure as the engine, so it can be audited."""

import math
from dataclasses import replace

import numpy as np

from flowd.engine.alarms import Alarms
from flowd.engine.events import event, gap_event
from flowd.engine.imbalance import judge_balances
from flowd.engine.readings import Payload, Readings
from flowd.engine.records.builder import RecordBuilder, Span
from flowd.engine.snapshot import Restart, Snapshot
from flowd.engine.state import EngineState
from flowd.station import Station

LEAST_CLOCK_STEP = 1.0  # Seconds. Time synchronisation slews by far less than this in a cycle.


class PeriodsAndAlarms:
    def __init__(self, station: Station) -> None:
        self._records = RecordBuilder(station)
        self._alarms = Alarms(station)

    def advance(
        self, snapshot: Snapshot, readings: Readings, before: EngineState, after: EngineState
    ) -> tuple[list[list[Payload]], EngineState]:
        """Each row's records and events, for an engine step that led from `before` to `after`.

        The result replaces `after`, whose meters it takes over: a large station's are megabytes.
        """
        meters, periods, alarms = after.meters, dict(after.periods), after.alarms
        period_sums = {name: meters[name].view(np.recarray) for name in ("hour", "day")}
        terms = after.terms.copy()
        last_time, last_elapsed = before.time, before.elapsed
        entries = []
        for row, (time, elapsed) in enumerate(
            zip(snapshot.time.tolist(), snapshot.elapsed.tolist(), strict=True)
        ):
            for name in period_sums:
                periods[name] = periods.get(name) or self._records.open(name, time)
            if math.isnan(last_elapsed):  # The first periods have no readings up to this row.
                span, found = Span(periods["day"].start, time, time, 0.0, False), list[Payload]()
            else:
                measured, restart = float(readings.interval[row]), int(snapshot.restart[row])
                span, found = _span(last_time, time, elapsed - last_elapsed, measured, restart)
            alarms, events = self._alarms.judge(alarms, snapshot, readings, row, span)
            found += [*readings.events.get(row, ()), *events]
            for name, own in period_sums.items():
                periods[name], records = self._records.enter(
                    name, periods[name], span, readings, row, own, after.meter_keys, terms
                )
                found += records
            if found:
                alarms, events = judge_balances(alarms, found, time, elapsed)
                found += events
            entries.append(found)
            last_time, last_elapsed = time, elapsed
        return entries, replace(after, terms=terms, periods=periods, alarms=alarms)


def _span(
    last_time: int, time: int, passed: float, measured: float, restart: int
) -> tuple[Span, list[Payload]]:
    """Where a row lies on the wall clock, and the events of any gap or clock step before it.

    `passed` is the elapsed time since the last row. `measured` is the same, or NaN after a gap.
    """
    by_wall_clock = (time - last_time) / 1e6
    if restart == Restart.MACHINE:
        passed = max(by_wall_clock, 0.0)
    step, events = by_wall_clock - passed, []
    if stepped := abs(step) > LEAST_CLOCK_STEP:
        message = f"the wall clock stepped by {step:+.1f} s; no total is affected"
        events.append(event(time, "clock_step", message, step=step))
    began = time - round(passed * 1e6)
    if np.isnan(measured):
        events.append(gap_event(time, began, time, passed, "downtime" if restart else "max_gap"))
        return Span(
            min(began, last_time), time, time, 0.0, stepped, restart == Restart.MACHINE
        ), events
    return Span(min(began, last_time) if stepped else began, began, time, measured, stepped), events
