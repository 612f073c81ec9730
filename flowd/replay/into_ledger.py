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
    EngineState,
    FlowComputer,
    Readings,
    RecordBuilder,
    Snapshot,
    bounds,
)
from flowd.errors import InputError
from flowd.ledger import (
    LOG_IMPORTED,
    LogImport,
    longest_segment,
    new_ledger,
)
from flowd.model import event, format_time
from flowd.replay.run import Replay
from flowd.station import STATION_TEXT, Station, restore_station

_log = structlog.get_logger()
_STATION_TABLE = re.compile(r"""^[ \t]*\[[ \t]*["']?station["']?[ \t]*\][^\n]*\n""", re.MULTILINE)


class LedgerReplay(Replay):
    def _run(self, computer: FlowComputer, snapshots: Iterator[Snapshot]) -> Iterator[Readings]:
        return self.of_snapshots(snapshots, computer.engine.max_gap)

    def of_snapshots(self, snapshots: Iterator[Snapshot], max_gap: float) -> Iterator[Readings]:
        station = _with_max_gap(self.station, max_gap)
        computer = FlowComputer(station)
        state = computer.engine.start(epoch=secrets.token_hex(4))
        with new_ledger(self.station, state) as ledger:
            for block in snapshots:
                while len(block.time):
                    size = _segment_size(station, block, state)
                    snapshot, block = block.rows(0, size), block.rows(size)
                    step = computer.step(snapshot, state)
                    ledger.add_segment(station, snapshot, state, step)
                    self._announce(chain.from_iterable(step.entries))
                    state = step.state
                    yield step.readings
            self._finish(ledger, station)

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
        ledger.add_entries(records)
        self._announce(records)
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
