"""A replay that also writes the station's ledger, as the daemon would have."""

import re
import secrets
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
import structlog

from flowd.engine import (
    LEAST_CLOCK_STEP,
    Engine,
    EngineState,
    Payload,
    PeriodsAndAlarms,
    Readings,
    RecordBuilder,
    Snapshot,
    bounds,
    event,
    format_time,
)
from flowd.errors import InputError
from flowd.ledger import (
    LOG_IMPORTED,
    LogImport,
    longest_segment,
    messages_of,
    new_ledger,
    results_digest,
)
from flowd.replay.run import Replay
from flowd.station import STATION_TEXT, Station, restore_station

_log = structlog.get_logger()
_STATION_TABLE = re.compile(r"""^[ \t]*\[[ \t]*["']?station["']?[ \t]*\][^\n]*\n""", re.MULTILINE)


class LedgerReplay(Replay):
    def _run(self, engine: Engine, snapshots: Iterator[Snapshot]) -> Iterator[Readings]:
        return self.of_snapshots(snapshots, engine.max_gap)

    def of_snapshots(self, snapshots: Iterator[Snapshot], max_gap: float) -> Iterator[Readings]:
        station = _with_max_gap(self.station, max_gap)
        engine, periods_and_alarms = Engine(station), PeriodsAndAlarms(station)
        state = engine.start(epoch=secrets.token_hex(4))
        with new_ledger(self.station, state) as ledger:
            for block in snapshots:
                while len(block.time):
                    size = _segment_size(station, block, state)
                    snapshot, block = block.rows(0, size), block.rows(size)
                    before, (readings, state) = state, engine.step(snapshot, state)
                    entries, state = periods_and_alarms.advance(snapshot, readings, before, state)
                    results = [
                        results_digest(messages_of(readings, row)) for row in readings.texts()
                    ]
                    ledger.add_segment(station, snapshot, results, entries, (before, state))
                    for entry in chain.from_iterable(entries):
                        self._announce(entry)
                    yield readings
            self._finish(ledger, station)

    def _announce(self, entry: Payload) -> None:
        if entry["type"] == "record" and self._on_record:
            self._on_record({"station": self.station.name, **entry})
        elif entry["type"] == "analysis_rejected":
            _log.warning(entry["message"], file=str(self.log), time=entry["time"])

    def _finish(self, ledger: LogImport, station: Station) -> None:
        """The open records end with the log, so that all of its gas can be billed and corrected."""
        state, head = ledger.state, ledger.head
        if not state.cycle:
            raise InputError(f"{self.log}: has no cycles to begin a ledger with")
        message = (
            f"the {state.cycle} cycles up to {format_time(state.time)} are from {self.log.name}"
        )
        ledger.add_entry(event(state.time, LOG_IMPORTED, message, file=self.log.name))
        ledger.state, records = RecordBuilder(station).close_early(state, station.meters)
        for record in records:
            ledger.add_entry(record)
            self._announce(record)
        if head.limit_reached:
            _log.warning(
                f"the log exceeds ledger.{head.limit_reached}, so the ledger has all of its "
                f"records, but not the inputs of its first {head.first_cycle - 1} cycles"
            )


def _segment_size(station: Station, block: Snapshot, state: EngineState) -> int:
    """A segment ends with the row that closes an hour, and before a step of the clock."""
    most = longest_segment(station)
    time, elapsed = block.time[:most], block.elapsed[:most]
    hour = state.periods.get("hour") or bounds("hour", int(time[0]), station.settings)
    is_last = time >= hour[1]
    is_last[:-1] |= abs(np.diff(time) / 1e6 - np.diff(elapsed)) > LEAST_CLOCK_STEP
    is_last[-1] = True
    return int(is_last.argmax()) + 1


def _with_max_gap(station: Station, max_gap: float) -> Station:
    """A log's step can set `max_gap`. The stored configuration must say so, for `verify`."""
    if max_gap == station.max_gap():
        return station
    text, line = station.texts[STATION_TEXT], f'max_gap = "{max_gap!r} s"  # By the log\'s step.\n'
    text, found = _STATION_TABLE.subn(lambda header: header[0] + line, text, count=1)
    texts = {**station.texts, STATION_TEXT: text if found else f"station.{line}{text}"}
    with suppress(InputError):
        if (stated := restore_station(station.path, texts)).max_gap() == max_gap:
            return stated
    raise InputError(
        f"{station.path}: station.max_gap: the log's step is not the cycle, so a ledger needs "
        f'this key; add max_gap = "{max_gap:g} s"'
    )
