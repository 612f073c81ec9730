"""Records of any stretch of time, added up from readings that were computed again."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from flowd.engine.readings import Readings
from flowd.engine.records.accumulation import add_rows, record_rules
from flowd.engine.records.budgets import terms_by_sum
from flowd.engine.records.closing import records_of
from flowd.engine.state import EngineState, OpenPeriod
from flowd.engine.sums.records import add_rows_of_sums
from flowd.engine.sums.tables import sum_tables
from flowd.jit import Floats
from flowd.model import Record
from flowd.station import Station, term_keys


class PeriodTally:
    """Stations with the same meters and sums share one part, so a reload does not split it."""

    def __init__(self) -> None:
        self._parts: list[_Part] = []

    def add(self, readings: Readings, shares: Floats, seconds: Floats) -> None:
        """Add these shares of rows that lasted so many seconds."""
        rules = _Rules.of(readings.station)
        if not self._parts or self._parts[-1].rules.layout != rules.layout:
            self._parts.append(_Part(rules))
        part = self._parts[-1]
        part.rules, sums = rules, part.state.meters["hour"].view(np.recarray)
        rows = readings.results, readings.reading_status, readings.inputs
        add_rows(rules.of_records, *rows, 0, shares, seconds, sums)
        if gains := readings.sum_increments:
            terms = np.asarray(part.state.terms)["hour"]
            add_rows_of_sums(rules.of_sums, gains, 0, shares, seconds, sums, terms)

    def records(self, meter: str, start: int, end: int, kinds_ago: int = 0) -> list[Record]:
        """A meter's parts. Each lasts as long as its rows did, and has no gap but theirs."""
        parts = [part for part in self._parts if meter in part.rules.station.meters]
        kinds = list(dict.fromkeys(part.kind_of(meter) for part in reversed(parts)))
        return [
            part.record(meter, start, end)
            for part in parts
            if part.kind_of(meter) in kinds[kinds_ago : kinds_ago + 1]
        ]
