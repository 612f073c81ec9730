"""How a log will be read, going by its first rows."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from flowd.engine import ReadStatus, Snapshot
from flowd.inputs import PRESSURE, Unit, parse_unit
from flowd.logs.layouts.long import LongLayout
from flowd.logs.options import LogOptions
from flowd.logs.reader import Log, open_log
from flowd.model import format_time
from flowd.station import Station

_MOST_SAMPLES, _VALUES_SHOWN = 30_000, 3
_SI = ("Pa", "K", "Hz", "s", "m3/s", "kg/s", "J/m3", "kg/m3", "m/s", "F")


def preview(station: Station, path: Path, options: LogOptions) -> dict[str, Any]:
    """Raises InputError for whatever would stop a replay within these rows."""
    with open_log(station, path, options) as log:
        rows = max(100, min(5000, _MOST_SAMPLES // len(station.signals)))
        first = next(log.snapshots(rows, fast_reader=False))
        is_long = isinstance(log.layout, LongLayout)
        return {
            "file": str(path),
            "layout": "a row for each sample" if is_long else "a column for each tag",
            "header_line": log.columns.header.row.line,
            "rows_read": len(first.time),
            "first_time": format_time(int(first.time[0])),
            "last_time": format_time(int(first.time[-1])),
            "usual_step": log.usual_step,
            "max_gap": log.max_gap,
            "signals": {own.tag: _signal(log, i, first) for i, own in log.layout.tags.items()},
            "passed_over": log.columns.passed_over(),
            "notes": list(map(asdict, log.notes.all())),
            "warnings": [f"in its first rows, {each}" for each in log.unusable.problems()],
        }


def _signal(log: Log, index: int, first: Snapshot) -> dict[str, Any]:
    own, clock = log.layout.tags[index], log.layout.clocks[index]
    unit, quality = log.columns.station.absolute_unit(own.tag), first.quality[:, index]
    values = first.value[(quality != ReadStatus.BAD) & np.isfinite(first.value[:, index]), index]
    good, bad = (int(np.isin(quality, own).sum()) for own in (ReadStatus.good(), ReadStatus.BAD))
    return {
        "column": own.column.header,
        "unit": own.unit.symbol,
        "unit_from": own.unit.source,
        "quality": [each.column.header for each in own.qualities],
        "time": " and ".join(log.columns.cells[at] for at in clock.positions),
        "time_form": clock.form,
        "timezone": str(clock.zone),
        "first_values": unit.to_si(values[:_VALUES_SHOWN]).tolist(),
        "si_unit": _si_symbol(unit),
        "samples": {"good": good, "uncertain": len(quality) - good - bad, "bad": bad},
    }


def _si_symbol(unit: Unit) -> str:
    if unit.reference and unit.measures(PRESSURE):
        return "Pa(a)"
    fitting = [each for each in _SI if parse_unit(each).dimensionality == unit.dimensionality]
    is_energy = any(letter in unit.symbol for letter in ("J", "Wh", "Btu", "BTU"))
    return fitting[-1 if is_energy else 0] if fitting else ""
