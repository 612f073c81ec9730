"""The forms in which replay writes its readings and records."""

import csv
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import TextIO

import numpy as np

from flowd.engine import Payload, Quality, Readings, to_json
from flowd.inputs.tables import Note, inert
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
        out.writelines(f"{text}\n" for row in readings.texts() for text in row)


def write_csv(blocks: Iterable[Readings], out: TextIO) -> None:
    """One flowrate a line, so that every kind of meter has the same columns."""
    writer = csv.writer(out, lineterminator="\n")
    for index, readings in enumerate(blocks):
        if index == 0:  # Not sooner, or a log that is refused would leave a header behind.
            both_ways = any(meter.measures_reverse for meter in readings.station.meters.values())
            out.write(_CSV_HEADER + _REVERSE_HEADER * both_ways + "\n")
        for p in readings.payloads():
            reading = (p["time"], inert(p["meter"]), p["seq"], p["quality"], " ".join(p["flags"]))
            for (name, flow), key in zip(p["values"].items(), p["totals"], strict=True):
                totals = *_figures(p, "", "totals", key), p["totals"][key]["unit"]
                reverse = _figures(p, "reverse_", "totals", key) if both_ways else ()
                ends = flow.pop("low", None), flow.pop("high", None)
                writer.writerow((*reading, name, *flow.values(), *totals, *ends, *reverse))


def _figures(payload: Payload, way: str, part: str, name: str) -> tuple[float | None, ...]:
    """One direction's measured amount, its U and the amount on substitutes."""
    if way + part not in payload:
        return None, None, None
    measured = payload[way + part][name]
    return measured["value"], measured["U"], payload[f"{way}fault_{part}"][name]["value"]


def record_writer(out: TextIO, station: Station, *, as_csv: bool) -> Callable[[Payload], None]:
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

    def write(record: Payload) -> None:
        if not as_csv:
            out.write(to_json(record) + "\n")
            return
        shared = inert(record["meter"]), *map(record.get, _RECORD_KEYS), " ".join(record["flags"])
        for name, amount in record["quantities"].items():
            row = [*shared, name, *_figures(record, "", "quantities", name), amount["unit"]]
            row += _figures(record, "reverse_", "quantities", name) if both_ways else ()
            writer.writerow(row + [record.get("en")] * has_balance)

    return write


class Summary:
    """Each meter's number of readings by quality, and its final totals."""

    def __init__(self) -> None:
        self._counts = np.zeros((len(Quality), 1), np.int64)

    def add(self, readings: Readings) -> None:
        quality, self._last = np.array(readings.reading_status["quality"]), readings
        self._counts = self._counts + [(quality == each).sum(axis=0) for each in Quality]

    def meters(self) -> Payload:
        finals = self._last.row(len(self._last.time) - 1)
        return {
            last["meter"]: {
                "readings": sum(count),
                "quality": {each.name.lower(): count[each] for each in Quality},
                **{key: totals for key, totals in last.items() if key.endswith("totals")},
            }
            for last, count in zip(finals, self._counts.T.tolist(), strict=True)
        }

    def write(self, notes: Iterable[Note], out: TextIO) -> None:
        out.write(to_json({"meters": self.meters(), "notes": list(map(asdict, notes))}) + "\n")
