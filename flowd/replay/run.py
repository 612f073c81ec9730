"""Runs the engine over a log."""

from collections.abc import Callable, Iterator
from itertools import chain
from os import PathLike
from pathlib import Path

import structlog

from flowd.engine import (
    HOUR,
    Engine,
    EngineState,
    Measured,
    Payload,
    PeriodsAndAlarms,
    Readings,
    Restart,
    Snapshot,
    format_time,
)
from flowd.inputs.tables import Notes
from flowd.ledger import is_recording
from flowd.logs import LogOptions, open_log
from flowd.replay.ahead import measured_ahead
from flowd.replay.frames import recorded_snapshots
from flowd.station import Station

_log = structlog.get_logger()
_READINGS_PER_BLOCK = 8192
_FEWEST_ROWS_PER_BLOCK = 64


class Replay:
    """Its readings come a block of rows at a time, so that memory does not grow with the log."""

    def __init__(
        self,
        station: Station,
        log: Path,
        options: LogOptions | None = None,
        on_record: Callable[[Payload], None] | None = None,
    ) -> None:
        self.station, self.log, self.notes = station, log, Notes(log)
        self.share_read: Callable[[], float] = lambda: 0.0
        self._options, self._on_record = options or LogOptions(), on_record

    def __iter__(self) -> Iterator[Readings]:
        station = self.station
        if is_recording(self.log):
            yield from self._run(Engine(station), recorded_snapshots(station, self.log))
            return
        block_size = max(_FEWEST_ROWS_PER_BLOCK, _READINGS_PER_BLOCK // len(station.meters))
        with open_log(station, self.log, self._options) as log:
            self.notes, self.share_read = log.notes, log.share_read
            yield from self._run(Engine(station, log.max_gap), log.snapshots(block_size))

    def _run(self, engine: Engine, snapshots: Iterator[Snapshot]) -> Iterator[Readings]:
        state, periods_and_alarms = engine.start(epoch="replay"), PeriodsAndAlarms(self.station)

        def add_up(
            measured: Measured, before: EngineState, until: int
        ) -> tuple[Readings, EngineState]:
            readings, after = engine.add_up(measured, before)
            if self._on_record:
                snapshot = measured.conditioned.snapshot
                entries, after = periods_and_alarms.advance(snapshot, readings, before, after)
                for entry in chain.from_iterable(entries):
                    if entry["type"] == "record" and entry["start"] < format_time(until):
                        self._on_record({"station": self.station.name, **entry})
            return readings, after

        with measured_ahead(engine, snapshots, state) as blocks:
            for measured in blocks:
                snapshot = measured.conditioned.snapshot
                readings, state = add_up(measured, state, until=int(snapshot.time.max()))
                for event in chain.from_iterable(readings.events.values()):
                    if event["type"] == "analysis_rejected":
                        _log.warning(event["message"], file=str(self.log), time=event["time"])
                yield readings
        if self._on_record:
            last = engine.condition(self._after_the_last_day(state, snapshot), state)
            add_up(engine.measure(last, state.meters["memory"]), state, until=state.time)

    def _after_the_last_day(self, state: EngineState, like: Snapshot) -> Snapshot:
        """A row that closes the open periods, with the rest of each as a gap."""
        row = Snapshot.empty(1, len(self.station.signals), like.coverage.shape[1])
        row.time[0], row.restart[0] = state.periods["day"].end + HOUR, Restart.PROCESS
        row.elapsed[0] = state.elapsed + (row.time[0] - state.time) / 1e6
        return row


def replay_log(
    station: Station, log: str | PathLike[str], options: LogOptions | None = None
) -> Iterator[Payload]:
    """Each reading of a log, as the daemon would have published it. Raises InputError."""
    for readings in (replay := Replay(station, Path(log), options)):
        yield from readings.payloads()
    replay.notes.log()
