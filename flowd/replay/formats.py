"""The forms in which replay writes its readings."""

import csv
from collections.abc import Iterable
from typing import TextIO

import numpy as np

from flowd.engine.readings import Readings, to_json
from flowd.engine.totals import Quality
from flowd.tables import inert

_CSV_HEADER = (
    "time,meter,seq,quality,flags,quantity,value,u,U,k,unit,total,total_U,fault_total,total_unit,"
    "low,high\n"
)


def write_jsonl(blocks: Iterable[Readings], out: TextIO) -> None:
    """One reading a line, as it is published."""
    for readings in blocks:
        out.writelines(to_json(payload) + "\n" for payload in readings.payloads())


def write_csv(blocks: Iterable[Readings], out: TextIO) -> None:
    """One flowrate a line, so that every kind of meter has the same columns."""
    writer = csv.writer(out, lineterminator="\n")
    for index, readings in enumerate(blocks):
        if index == 0:  # Not sooner, or a log that is refused would leave a header behind.
            out.write(_CSV_HEADER)
        for p in readings.payloads():
            reading = (p["time"], inert(p["meter"]), p["seq"], p["quality"], " ".join(p["flags"]))
            for (name, flow), total, fault_total in zip(
                p["values"].items(), p["totals"].values(), p["fault_totals"].values(), strict=True
            ):
                totals = (total["value"], total["U"], fault_total["value"], total["unit"])
                ends = flow.pop("low", None), flow.pop("high", None)
                writer.writerow((*reading, name, *flow.values(), *totals, *ends))


def write_summary(blocks: Iterable[Readings], out: TextIO) -> None:
    """One JSON object: each meter's number of readings by quality, and its final totals."""
    counts = np.zeros((len(Quality), 1), np.int64)
    for readings in blocks:
        quality = readings.accounts["quality"]
        counts = counts + [(quality == each).sum(axis=0) for each in Quality]
    meters = {
        last["meter"]: {
            "readings": sum(count),
            "quality": {each.name.lower(): count[each] for each in Quality},
            "totals": last["totals"],
            "fault_totals": last["fault_totals"],
        }
        for last, count in zip(readings.row(len(readings.time) - 1), counts.T.tolist(), strict=True)
    }
    out.write(to_json({"meters": meters}) + "\n")


WRITERS = {"jsonl": write_jsonl, "csv": write_csv, "summary": write_summary}
