"""The forms in which replay writes its readings and records."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from typing import TextIO

import numpy as np

from flowd.engine import Readings
from flowd.inputs.tables import Note, inert
from flowd.model import (
    Amounts,
    Direction,
    DisplayUnit,
    Origin,
    Part,
    Quality,
    Reading,
    Record,
    encode,
    format_time,
    to_json,
)
from flowd.station import Station

_CSV_HEADER = (
    "time,meter,seq,quality,flags,quantity,value,u,U,k,unit,total,total_U,fault_total,total_unit,"
    "low,high"
)
_REVERSE_HEADER = ",reverse_total,reverse_total_U,reverse_fault_total"
_RECORD_KEYS = ("period", "start", "end", "quality", "flow_time", "uncertain_time", "gap_time")


def write_jsonl(blocks: Iterable[Readings], out: TextIO) -> None:
    """One reading a line, as it is published."""
    for readings in blocks:
        out.writelines(f"{encode.reading_json(reading)}\n" for reading in readings)


def write_csv(blocks: Iterable[Readings], out: TextIO) -> None:
    """One flowrate a line, so that every kind of meter has the same columns."""
    writer = csv.writer(out, lineterminator="\n")
    for index, readings in enumerate(blocks):
        if index == 0:  # Not sooner, or a log that is refused would leave a header behind.
            both_ways = any(meter.measures_reverse for meter in readings.station.meters.values())
            out.write(_CSV_HEADER + _REVERSE_HEADER * both_ways + "\n")
        for reading in readings:
            writer.writerows(_rows_of(reading, both_ways))


def _rows_of(reading: Reading, both_ways: bool) -> Iterator[Iterable[object]]:
    labels = format_time(reading.time), inert(reading.meter), reading.seq, reading.quality.word
    for name, total in zip(reading.flows, reading.totals.names, strict=True):
        flow, unit = reading.shown_flow(name), reading.units[total]
        is_known = not math.isnan(flow.value)
        figures = (flow.value, flow.u, flow.expanded) if is_known else (None, None, None)
        yield (
            *(*labels, " ".join(reading.flags), name),
            *(*figures, encode.finite(flow.k), reading.units[name].symbol),
            *(*_figures(reading.totals, total, Direction.FORWARD, unit), unit.symbol),
            *(flow.interval if flow.interval and is_known else (None, None)),
            *(_figures(reading.totals, total, Direction.REVERSE, unit) if both_ways else ()),
        )


def _figures(
    amounts: Amounts, name: str, direction: Direction, unit: DisplayUnit
) -> tuple[float | None, ...]:
    """One direction's measured amount, its U and its fault gas."""
    if direction not in amounts.directions:
        return None, None, None
    measured, fault = (
        amounts.of(name, Part(direction, origin)).scaled(unit.from_si(1.0))
        for origin in (Origin.MEASURED, Origin.FAULT)
    )
    return measured.value, measured.expanded, fault.value


def record_writer(out: TextIO, station: Station, *, as_csv: bool) -> Callable[[Record], None]:
    """Writes a record a line in JSON, or a quantity a line in CSV."""
    writer = csv.writer(out, lineterminator="\n")
    both_ways = any(meter.measures_reverse for meter in station.meters.values())
    has_balance = any(meter.is_balance for meter in station.sums)
    if as_csv:
        writer.writerow(
            ["meter", *_RECORD_KEYS, "flags", "quantity", "value", "U", "fault_value", "unit"]
            + ["reverse_value", "reverse_U", "reverse_fault_value"] * both_ways
            + ["en"] * has_balance
        )

    def write(record: Record) -> None:
        if not as_csv:
            out.write(to_json({"station": station.name, **encode.record(record)}) + "\n")
            return
        times, ends = record.times, map(format_time, (record.start, record.end))
        shared: list[object] = [inert(record.meter), record.period, *ends, record.quality.word]
        shared += [times.flow, times.uncertain, times.gap, " ".join(record.flags)]
        for name in record.amounts.names:
            unit = record.units[name]
            row = [*shared, name, *_figures(record.amounts, name, Direction.FORWARD, unit)]
            row.append(unit.symbol)
            row += _figures(record.amounts, name, Direction.REVERSE, unit) if both_ways else ()
            writer.writerow(row + [record.balance and record.balance.en] * has_balance)

    return write


class Summary:
    """Each meter's number of readings by quality, and its final totals."""

    def __init__(self) -> None:
        self._counts = np.zeros((len(Quality), 1), np.int64)

    def add(self, readings: Readings) -> None:
        quality, self._last = np.array(readings.reading_status["quality"]), readings
        self._counts = self._counts + [(quality == each).sum(axis=0) for each in Quality]

    def meters(self) -> list[tuple[Reading, list[int]]]:
        """Each meter's last reading, and its number of readings by quality."""
        return list(zip(self._last.at(-1), self._counts.T.tolist(), strict=True))

    def write(self, notes: Iterable[Note], out: TextIO) -> None:
        meters = {
            last.meter: {
                "readings": sum(count),
                "quality": {each.word: count[each] for each in Quality},
                **encode.amounts(last.totals, last.units, "totals"),
            }
            for last, count in self.meters()
        }
        out.write(to_json({"meters": meters, "notes": list(map(asdict, notes))}) + "\n")
