"""The latest readings that may be shown, for those who come and look."""

import json
from collections import OrderedDict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flowd.engine.readings import Payload, Readings
from flowd.engine.snapshot import Snapshot
from flowd.engine.totals import Quality
from flowd.jit import Floats
from flowd.ledger.rows import Message

_TREND_CYCLES = 180
_MOST_PENDING = 100


@dataclass(frozen=True)
class CycleOutput:
    """One cycle."""

    cycle: int
    snapshot: Snapshot
    readings: Readings
    messages: Sequence[Message]

    @cached_property
    def payloads(self) -> dict[str, Payload]:
        """By meter, exactly as they were published."""
        return {meter: json.loads(text) for meter, text in self.messages}


class LatestReadings:
    def __init__(self) -> None:
        self.latest: CycleOutput | None = None
        self.status: Payload = {}
        self.trend: deque[tuple[int, Floats]] = deque(maxlen=_TREND_CYCLES)
        """The time, and each meter's flowrates and their U in SI: [meter, output, 2]."""
        self._pending: OrderedDict[int, CycleOutput] = OrderedDict()

    def stage(self, output: CycleOutput) -> None:
        """It is not shown until it is released."""
        self._pending[output.cycle] = output
        if len(self._pending) > _MOST_PENDING:
            self._pending.popitem(last=False)

    def release(self, cycle: int) -> None:
        while self._pending and next(iter(self._pending)) <= cycle:
            _, output = self._pending.popitem(last=False)
            readings, results = output.readings, output.readings.results[0]
            if self.latest and self.latest.readings.station is not readings.station:
                self.trend.clear()
            figures = np.stack([results["value"], results["u"] * results["k"]], -1)
            figures[readings.reading_status["quality"][0] == Quality.BAD] = np.nan
            self.trend.append((int(readings.time[0]), figures))
            self.latest = output
