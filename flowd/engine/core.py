"""One step of the engine: condition the signals, run each kind's kernel, add up."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from flowd.engine import signals, totals
from flowd.engine.analyses import Analyst, Course
from flowd.engine.intervals import Intervals
from flowd.engine.readings import Payload, Readings
from flowd.engine.snapshot import Snapshot
from flowd.engine.state import State
from flowd.engine.status import STATUS
from flowd.gas.fluid import GAS
from flowd.jit import Floats, Record, Records, records
from flowd.meters.kind import MeterKind
from flowd.meters.result import INPUT, RESULT, Bank, Flag
from flowd.station.model import Meter, Station


class Engine:
    def __init__(self, station: Station, max_gap: float | None = None) -> None:
        self.station = station
        self._max_gap = max_gap or station.max_gap()
        self._channels, self._sentinels = signals.channels(station, self._max_gap)

        meters = list(station.meters.values())
        column = {tag: index for index, tag in enumerate(station.signals)}
        wiring = [[column[tag] for tag in meter.all_tags] for meter in meters]
        widest = max(map(len, wiring))
        # Short rows repeat a signal, which does not change a verdict.
        self._wiring = np.array([row + row[:1] * (widest - len(row)) for row in wiring])
        self._pacing = np.array([column[_pacing_tag(meter)] for meter in meters])
        # Those that are made of others come last.
        kinds = {m.kind.name: m.kind for m in sorted(meters, key=lambda m: bool(m.members))}
        self._banks = [_Bank(kind, station, self._wiring) for kind in kinds.values()]
        self._gas_names = np.array([meter.settings.gas for meter in meters])
        self._gases = records(len(station.gases), GAS)
        for index, gas in enumerate(station.gases.values()):
            self._gases[index] = gas.record
        self._intervals = Intervals(station)
        self._analysts = {name: Analyst(station, name) for name in station.analysed_gases()}

    def start(self, epoch: str) -> State:
        """The state before the first cycle."""
        return State(epoch).adapted_to(self.station)

    def step(
        self, snapshot: Snapshot, state: State, *, durable: bool = True
    ) -> tuple[Readings, State]:
        """The readings for each row of the snapshot. The given state is left as it is."""
        rows = len(snapshot.elapsed)
        interval = np.diff(snapshot.elapsed, prepend=state.elapsed)
        after_gap = (interval > self._max_gap) | ((snapshot.restart > 0) & ~np.isnan(interval))
        interval[after_gap] = np.nan

        memory = state.signals.copy()
        inputs = records(snapshot.value.shape, INPUT)
        status = records(snapshot.value.shape, STATUS)
        signals.condition(
            self._channels,
            self._sentinels,
            memory,
            snapshot.elapsed,
            interval,
            snapshot.restart,
            snapshot.value,
            snapshot.quality,
            snapshot.age,
            snapshot.window,
            inputs,
            status,
        )

        courses = {
            name: analyst.follow(state.analyses[name], snapshot, inputs, status)
            for name, analyst in self._analysts.items()
        }
        meters, results = state.meters.copy(), records((rows, len(self._wiring)), RESULT)
        details = self._measure(courses, inputs, meters, results)
        self._intervals.apply(snapshot.shapes, results)
        events: dict[int, list[Payload]] = {}
        for name, course in courses.items():
            results["flags"][:, self._gas_names == name] |= course.flags[:, None]
            for row, event in course.events:
                events.setdefault(row, []).append(event)
        results["flags"][after_gap] |= Flag.AFTER_GAP
        if not durable:
            results["flags"] |= Flag.NOT_DURABLE

        accounts = records(results.shape, totals.ACCOUNT)
        totals.accumulate(self._wiring, self._pacing, status, results, meters, accounts)

        readings = Readings(
            station=self.station,
            epoch=state.epoch,
            time=snapshot.time,
            interval=interval,
            inputs=inputs,
            status=status,
            results=results,
            accounts=accounts,
            details=details,
            events=events,
        )
        return readings, replace(
            state,
            cycle=state.cycle + rows,
            time=int(snapshot.time[-1]),
            elapsed=float(snapshot.elapsed[-1]),
            signals=memory,
            meters=meters,
            analyses={name: course.last for name, course in courses.items()},
        )

    def gas_in_use(self, meter: Meter) -> Record:
        """In the last row of the latest step."""
        return self._gases[list(self.station.gases).index(meter.settings.gas)]

    def _measure(
        self, courses: Mapping[str, Course], inputs: Records, meters: Records, results: Records
    ) -> dict[str, Floats]:
        """Run the kernels over each stretch of rows in which no gas changes."""
        starts = sorted({0}.union(*(course.gases for course in courses.values())))
        details: dict[str, list[Floats]] = {bank.kind.name: [] for bank in self._banks}
        for start, end in pairwise([*starts, len(results)]):
            for name, course in courses.items():
                if start in course.gases:
                    self._gases[list(self.station.gases).index(name)] = course.gases[start]
            given, into = (each[start:end].view(np.recarray) for each in (inputs, results))
            for bank in self._banks:
                found = bank.measure(self._gases, given, meters, into)
                details[bank.kind.name].append(found)
        return {kind: np.concatenate(parts) for kind, parts in details.items()}


def _pacing_tag(meter: Meter) -> str:
    """A counter's pulses belong to the time between its samples. All other signals share a span."""
    counters = [tag for role, tag in meter.tags.items() if role.counter]
    return counters[0] if counters else meter.settings.pressure


class _Bank:
    """All the meters of one kind, laid out for one call of its kernel."""

    def __init__(self, kind: MeterKind, station: Station, wiring: NDArray[np.int64]) -> None:
        meters = list(station.meters.values())
        self.kind = kind
        self._columns = [index for index, meter in enumerate(meters) if meter.kind is kind]
        self._wiring = wiring[self._columns]
        own = [meters[column] for column in self._columns]
        self._parameters = records(len(own), own[0].design.parameters.dtype)
        for index, meter in enumerate(own):
            self._parameters[index] = meter.design.parameters
        place = {name: index for index, name in enumerate(station.gases)}
        self._gas_of = np.array([place[meter.settings.gas] for meter in own])
        column = {name: index for index, name in enumerate(station.meters)}
        self._members = np.zeros((len(own), max(len(meter.members) for meter in own)), np.int64)
        for row, meter in zip(self._members, own, strict=True):
            row[: len(meter.members)] = [column[member.name] for member in meter.members]

    def measure(self, gases: Records, inputs: Records, meters: Records, results: Records) -> Floats:
        """Fill this kind's columns of `results`, and return details[row, meter, detail]."""
        shape = (len(results), len(self._columns))
        own, watches = records(shape, RESULT), meters["watch"][self._columns].view(np.recarray)
        details = np.full((*shape, len(self.kind.details)), np.nan)
        self.kind.measure(
            Bank(self._parameters, watches, self._gas_of, gases, self._members, results),
            inputs.take(self._wiring, axis=1).view(np.recarray),
            own,
            details.view(self.kind.details_layout).reshape(shape).view(np.recarray),
        )
        whole = f"V{RESULT.itemsize}"  # numpy would copy a record field by field.
        np.asarray(results).view(whole)[:, self._columns] = np.asarray(own).view(whole)
        meters["watch"][self._columns] = watches
        return details
