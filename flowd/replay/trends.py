"""A replay's report: what was measured, what became of the log's rows, and the trends."""

from collections.abc import Iterable
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from flowd.engine import Payload, Quality, Readings, directions
from flowd.inputs.tables import Note
from flowd.replay.formats import Summary
from flowd.reports import Report, Sheet
from flowd.station import Meter, Station

_MOST_POINTS, _MOST_PLOTS, _MOST_RECORDS = 1200, 24, 2000
_MOST_HOURS = 48
_PARTS = {
    "quantities": "measured",
    "fault_quantities": "on substitutes",
    "reverse_quantities": "in reverse",
    "reverse_fault_quantities": "in reverse,\non substitutes",
}
_SHOWN = ("start", "quality", *_PARTS, "en", "gap_time")
_SHADES = {Quality.UNCERTAIN: "#f2c14e", Quality.BAD: "#d1495b"}


class Trends:
    """The range of each flowrate over stretches of rows, which grow longer as the log does."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._meters = list(station.meters.values())[:_MOST_PLOTS]
        self._rows, self._stride = 0, 1
        self._stretch = np.empty(0, np.int64)
        self._maxima: dict[str, np.ndarray] = {}
        self._records: dict[tuple[str, str], list[Payload]] = {
            (meter.name, period): [] for meter in self._meters for period in ("hour", "day")
        }

    def add(self, readings: Readings) -> None:
        results = readings.results[:, : len(self._meters)]
        quality = readings.reading_status["quality"][:, : len(self._meters)]
        value = np.where((quality == Quality.BAD)[..., None], np.nan, results["value"])
        expanded, after_gap = results["u"] * results["k"], np.isnan(readings.interval)
        # Minima are kept as maxima of the negative, so that all merge alike.
        new = {
            "start": -readings.time,
            "after_gap": after_gap,
            "quality": quality,
            "high": value,
            "low": -value,
            "upper": value + expanded,
            "lower": expanded - value,
        }
        rows = np.arange(self._rows, self._rows + len(value))
        self._rows += len(value)
        while self._rows > _MOST_POINTS * self._stride:
            self._stride, self._stretch = 2 * self._stride, self._stretch // 2
        self._stretch, firsts = np.unique(
            np.concatenate([self._stretch, rows // self._stride]), return_index=True
        )
        for name, values in new.items():
            joined = np.concatenate([self._maxima.get(name, values[:0]), values])
            self._maxima[name] = np.fmax.reduceat(joined, firsts)

    def add_record(self, record: Payload) -> None:
        kept = self._records.get((record["meter"], record["period"]))
        most = _MOST_HOURS if record["period"] == "hour" else _MOST_RECORDS
        if kept is not None and len(kept) <= most:
            kept.append({key: record[key] for key in _SHOWN if key in record})

    def write(self, path: Path, log: Path, summary: Summary, notes: Iterable[Note]) -> None:
        report, meters = Report(f"Replay of {log.name}"), summary.meters()
        good, whole = (sum(m["quality"]["good"] for m in meters.values()), self._rows * len(meters))
        report.verdict(f"{good:,} of {whole:,} readings are good.", passed=good == whole or None)
        report.paragraph(
            f"Station {self._station.name}, configuration {self._station.config}. "
            f"{self._rows:,} rows. Times are in {self._station.settings.timezone}."
        )
        report.warnings(
            f"{f'{note.column}: ' if note.column else ''}{note.count:,} {note.what}. "
            f"The first is on line {note.first_line}."
            for note in notes
        )
        counts = [[name, *(f"{n:,}" for n in m["quality"].values())] for name, m in meters.items()]
        report.table(Sheet(["Readings", ">Good", ">Uncertain", ">Bad"], counts))
        totals = [
            [
                name,
                way + quantity,
                *(
                    f"{n:,.7g}"
                    for n in (total["value"], meter[f"{way}fault_totals"][quantity]["value"])
                ),
                f"{float(format(total['U'], '.3g')):,.12g}",
                total["unit"],
            ]
            for name, meter in meters.items()
            for way in directions(meter)
            for quantity, total in meter[f"{way}totals"].items()
        ]
        report.table(
            Sheet(["Meter", "Total", ">Measured", ">On substitutes", ">U", "Unit"], totals)
        )
        for column, meter in enumerate(self._meters):
            report.heading(" ".join([meter.name, meter.settings.description]))
            self._plot(report, column, meter)
            self._list_records(report, meter)
        if len(meters) > _MOST_PLOTS:
            report.paragraph(f"Only the first {_MOST_PLOTS} meters are drawn.")
        report.write(path)

    def _plot(self, report: Report, column: int, meter: Meter) -> None:
        dates: Any = import_module("matplotlib.dates")  # Slow to load, and without types.
        maxima, zone = self._maxima, ZoneInfo(self._station.settings.timezone)
        # A point without a value before each gap keeps lines from crossing it.
        breaks = np.flatnonzero(maxima["after_gap"][1:]) + 1
        time = np.insert(-maxima["start"], breaks, -maxima["start"][breaks - 1]).astype("M8[us]")
        quality = np.insert(maxima["quality"][:, column], breaks, Quality.GOOD)
        caption = "Flowrates, in a pale band of ± U. Yellow marks uncertain readings, and red bad."
        outputs = list(self._station.outputs_of(meter).items())[:2]
        with report.figure(caption, len(outputs), sharex=True, height=4) as plots:
            for axes, (index, output) in zip(np.atleast_1d(plots), outputs, strict=True):
                low, high, lower, upper = (
                    np.insert(maxima[name][:, column, index], breaks, np.nan) * output.per_si
                    for name in ("low", "high", "lower", "upper")
                )
                axes.fill_between(time, -lower, upper, color="#cfe2f3", linewidth=0)
                axes.fill_between(time, -low, high, color="#1f6fb2", linewidth=1)
                for kind, colour in _SHADES.items():
                    strip = {"transform": axes.get_xaxis_transform(), "color": colour}
                    axes.fill_between(time, 0, 0.04, quality == kind, linewidth=2, **strip)
                axes.set_ylabel(f"{output.name}\n{output.unit}")
                axes.ticklabel_format(axis="y", useOffset=False, style="plain")
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(zone))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))

    def _list_records(self, report: Report, meter: Meter) -> None:
        zone = ZoneInfo(self._station.settings.timezone)
        period = "hour" if len(self._records[meter.name, "hour"]) <= _MOST_HOURS else "day"
        records = self._records[meter.name, period]
        parts = {
            part: f"\n{words}"
            for part, words in _PARTS.items()
            if part == "quantities"
            or any(each["value"] for record in records for each in record.get(part, {}).values())
        }
        parts = parts if len(parts) > 1 else {"quantities": ""}
        outputs = self._station.outputs_of(meter).values()
        rows = [
            [
                f"{datetime.fromisoformat(record['start']).astimezone(zone):%Y-%m-%d %H:%M}",
                record["quality"],
                *(f"{record[p][each.total_name]['value']:,.7g}" for each in outputs for p in parts),
                *(
                    ["-" if record["en"] is None else f"{record['en']:.2f}"]
                    if "en" in record
                    else []
                ),
                f"{record['gap_time']:,.0f}",
            ]
            for record in records
        ]
        amounts = (
            f">{each.total_name}{part}\n{each.total_unit}"
            for each in outputs
            for part in parts.values()
        )
        headers = [f"{period.title()} from", "Quality", *amounts, *[">E_n"] * meter.is_balance]
        report.table(Sheet([*headers, ">Gap\ns"], rows))
        if len(records) > _MOST_RECORDS:
            report.paragraph("There are more records than these. --records writes them all.")
