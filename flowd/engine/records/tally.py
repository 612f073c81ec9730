"""Records of any stretch of time, added up from readings that were computed again."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowd.engine.readings import Readings
from flowd.engine.records.accumulation import add_rows, record_rules
from flowd.engine.records.budgets import Terms
from flowd.engine.records.closing import records_of
from flowd.engine.state import PERIOD_SUMS, OpenPeriod
from flowd.engine.sums.amounts import TERM_STATE
from flowd.engine.sums.records import add_rows_of_sums
from flowd.engine.sums.tables import SumTables, sum_tables
from flowd.jit import Floats, StructArray, struct_array
from flowd.model import Record
from flowd.station import Station, term_keys


class TallyRules(NamedTuple):
    """How one station's readings are added up."""

    station: Station
    of_records: StructArray
    of_sums: SumTables
    meters: list[tuple[str, str]]
    terms: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, station: Station) -> "TallyRules":
        meters = [(name, meter.kind.name) for name, meter in station.meters.items()]
        return cls(station, record_rules(station), sum_tables(station), meters, term_keys(station))


@dataclass
class _Part:
    rules: TallyRules
    sums: StructArray
    terms: np.ndarray


class PeriodTally:
    """Rows of stations with the same meters and terms go into one part, as in an open record."""

    def __init__(self) -> None:
        self._parts: list[_Part] = []

    def add(self, rules: TallyRules, readings: Readings, shares: Floats, seconds: Floats) -> None:
        """Add these shares of rows that lasted so many seconds."""
        last = self._parts[-1].rules if self._parts else None
        if not last or (last.meters, last.terms) != (rules.meters, rules.terms):
            terms = np.asarray(struct_array(len(rules.terms), TERM_STATE))["hour"]
            self._parts.append(_Part(rules, struct_array(len(rules.meters), PERIOD_SUMS), terms))
        part = self._parts[-1]
        part.rules, rows = rules, (readings.results, readings.reading_status, readings.inputs)
        add_rows(rules.of_records, *rows, 0, shares, seconds, part.sums)
        if gains := readings.sum_increments:
            add_rows_of_sums(rules.of_sums, gains, 0, shares, seconds, part.sums, part.terms)

    def records(self, meter: str, start: int, kinds_ago: int = 0) -> list[Record]:
        """A meter's parts, as its last kind or an earlier one. Each lasts as long as its rows."""
        found = [(p, key) for p in self._parts for key in p.rules.meters if key[0] == meter]
        kinds = list(dict.fromkeys(key for _, key in reversed(found)))[kinds_ago : kinds_ago + 1]
        return [_record(part, key, start) for part, key in found if key in kinds]


def _record(part: _Part, key: tuple[str, str], start: int) -> Record:
    place = part.rules.meters.index(key)
    sums, own = part.sums[place : place + 1], zip(part.rules.terms, part.terms, strict=True)
    terms: Terms = {term: kept["amounts"] for (total, term), kept in own if total == key[0]}
    period = OpenPeriod(start, start + round(float(sums["seconds"].sum()) * 1e6))
    return records_of(part.rules.station, "hour", period, [key], sums, {key[0]: terms})[0]
