"""A station's engine with its periods and alarms, for the daemon, replay and the audit alike."""

import math
from bisect import bisect_right
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowd.engine.alarms import Alarms
from flowd.engine.core import Engine, Measured
from flowd.engine.readings import Readings
from flowd.engine.records.builder import RecordBuilder, Span, rows_within
from flowd.engine.signals.windows import EctProcessor
from flowd.engine.snapshot import Restart, Snapshot
from flowd.engine.state import EngineState
from flowd.engine.sums.imbalance import judge_balances
from flowd.model import HOUR, Entry, Event, Period, Record, event, gap_event
from flowd.station import Station

_PERIODS: tuple[Period, ...] = "hour", "day"
LEAST_CLOCK_STEP = 1.0  # Seconds. Time synchronisation slews by far less than this in a cycle.


class Step(NamedTuple):
    readings: Readings
    entries: list[list[Entry]]
    """Each row's records and events."""
    state: EngineState


class FlowComputer:
    def __init__(self, station: Station, max_gap: float | None = None) -> None:
        self.station = station
        self.engine = Engine(station, max_gap)
        self._records = RecordBuilder(station)
        self._alarms = Alarms(station)

    def warmed_up(self) -> "FlowComputer":
        """Compile or load every kernel, so that no cycle waits for that."""
        state = self.engine.start("")
        for hour in range(2):  # The second cycle closes a period, which takes more kernels.
            snapshot = Snapshot.empty(1, len(self.station.signals))
            snapshot.time[0] = hour * HOUR
            readings, _, state = self.step(snapshot, state)
        for meter, _ in self.station.sampled_flowrates[:1]:
            readings.monte_carlo(meter, draws=0, seed=0)
        EctProcessor(self.station)
        return self

    def step(self, snapshot: Snapshot, state: EngineState, *, durable: bool = True) -> Step:
        """All that follows from some rows. The given state is left as it is."""
        conditioned = self.engine.condition(snapshot, state)
        measured = self.engine.measure(conditioned, state.meters["memory"])
        return self.add_up(measured, state, durable=durable)

    def add_up(self, measured: Measured, state: EngineState, *, durable: bool = True) -> Step:
        """The last stage of a step, for a replay that runs the earlier ones ahead."""
        readings, after = self.engine.add_up(measured, state, durable=durable)
        return self._advance(measured.conditioned.snapshot, readings, state, after)

    def _advance(
        self, snapshot: Snapshot, readings: Readings, before: EngineState, after: EngineState
    ) -> Step:
        """Move the periods and alarms on, for an engine step that led from `before` to `after`.

        The result replaces `after`, whose meters it takes over: a large station's are megabytes.
        """
        meters, periods, alarms = after.meters, dict(after.periods), after.alarms
        period_sums = {name: meters[name].view(np.recarray) for name in _PERIODS}
        after = replace(after, terms=after.terms.copy())
        times, elapsed_times = snapshot.time.tolist(), snapshot.elapsed.tolist()
        entries: list[list[Entry]] = [[] for _ in times]
        eventful, row = self._eventful_rows(snapshot, readings), 0
        while row < len(times):
            time, elapsed = times[row], elapsed_times[row]
            last_time = times[row - 1] if row else before.time
            last_elapsed = elapsed_times[row - 1] if row else before.elapsed
            for name in period_sums:
                periods[name] = periods.get(name) or self._records.open(name, time)
            if math.isnan(last_elapsed):  # The first periods have no readings up to this row.
                span, events = Span(periods["day"].start, time, time, 0.0, False), list[Event]()
            else:
                measured, restart = float(readings.interval[row]), int(snapshot.restart[row])
                span, events = _span(last_time, time, elapsed - last_elapsed, measured, restart)
            alarms, of_alarms = self._alarms.judge(alarms, snapshot, readings, row, span)
            records, of_balances = list[Record](), list[Event]()
            for name, own in period_sums.items():
                periods[name], finished = self._records.enter(
                    name, periods[name], span, readings, row, own, after
                )
                records += finished
            if records:
                alarms, of_balances = judge_balances(alarms, records, time, elapsed)
            events += readings.events.get(row, ())
            entries[row] = [*events, *of_alarms, *records, *of_balances]

            # The rows that only go on like this one are added at once, which is far quicker.
            alike = range(row + 1, eventful[bisect_right(eventful, row)])
            for period in periods.values() if alike else ():
                alike = rows_within(period, snapshot, alike)
            if alike:
                alarms, alike = self._alarms.prolonged(alarms, snapshot, readings, alike)
                for name, own in period_sums.items():
                    self._records.add_whole(name, readings, alike, own, after)
            row += 1 + len(alike)
        return Step(readings, entries, replace(after, periods=periods, alarms=alarms))

    def _eventful_rows(self, snapshot: Snapshot, readings: Readings) -> list[int]:
        """Those after the first that may give an event, in order, and then the number of rows."""
        if (rows := len(snapshot.time)) == 1:
            return [rows]
        steps = np.diff(snapshot.time) / 1e6 - np.diff(snapshot.elapsed)
        is_eventful = (abs(steps) > LEAST_CLOCK_STEP) | np.isnan(readings.interval[1:])
        is_eventful |= self._alarms.causes_change(snapshot, readings)
        return sorted({*(np.flatnonzero(is_eventful) + 1).tolist(), *readings.events, rows})


def _span(
    last_time: int, time: int, passed: float, measured: float, restart: int
) -> tuple[Span, list[Event]]:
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
