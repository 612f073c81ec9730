"""A station's engine, periods and alarms, as the daemon runs them and the audit runs them again."""

from flowd.engine.core import Engine
from flowd.engine.periods_and_alarms import PeriodsAndAlarms
from flowd.engine.readings import Payload, Readings
from flowd.engine.signals.windows import EctProcessor
from flowd.engine.snapshot import Snapshot
from flowd.engine.state import EngineState
from flowd.station import Station


class FlowComputer:
    def __init__(self, station: Station) -> None:
        """Compiles or loads every kernel, so that no cycle waits for that."""
        self.station = station
        self._engine, self._periods_and_alarms = Engine(station), PeriodsAndAlarms(station)
        state = self._engine.start("")
        for hour in range(2):  # The second cycle closes a period, which takes more kernels.
            snapshot = Snapshot.empty(1, len(station.signals))
            snapshot.time[0] = hour * 3_600_000_000
            readings, _, state = self.step(snapshot, state, durable=True)
        readings.texts_of(0)
        for meter, _ in station.sampled_flowrates[:1]:
            readings.monte_carlo(meter, draws=0, seed=0)
        EctProcessor(station)

    def step(
        self, snapshot: Snapshot, state: EngineState, *, durable: bool
    ) -> tuple[Readings, list[list[Payload]], EngineState]:
        """The readings, each row's records and events, and the next state."""
        readings, after = self._engine.step(snapshot, state, durable=durable)
        entries, after = self._periods_and_alarms.advance(snapshot, readings, state, after)
        return readings, entries, after
