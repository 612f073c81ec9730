"""The past as tables and lists: a replayed log, and a ledger's records and events."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from flowd.accounting import records_in_force, window_of
from flowd.engine import Readings
from flowd.errors import InputError, suggest
from flowd.ledger import Reader, Window, reading_ledger
from flowd.logs import LogOptions
from flowd.model import Origin, Part, Payload, Quality
from flowd.replay import Replay
from flowd.station import Station

_QUALITIES = np.array([each.name.lower() for each in Quality])
_Time = str | date | None


def replay_table(
    station: Station, log: str | PathLike[str], options: LogOptions | None = None
) -> pa.Table:
    """A log's readings as an Arrow table, whose `to_pandas()` gives a DataFrame.

    A row has one meter's `time`, `meter`, `quality` and `flags`, and each flowrate, its U and its
    total, in the station's units. These are in the `unit` of each field's metadata.
    """
    replay = Replay(station, Path(log), options)
    blocks = [_table(readings) for readings in replay]
    replay.notes.log()
    return pa.concat_tables(blocks)


def _table(readings: Readings) -> pa.Table:
    station, status = readings.station, np.asarray(readings.reading_status)
    results, shape = np.asarray(readings.results), status.shape
    figures: dict[tuple[str, str], Any] = {}
    for m, meter in enumerate(station.meters.values()):
        own, is_valid = results[:, m], np.where(status["quality"][:, m] == Quality.BAD, np.nan, 1)
        for n, output in station.outputs_of(meter).items():
            columns = {
                (output.name, output.unit): own["value"][:, n] * is_valid * output.per_si,
                (f"{output.name}_U", output.unit): (
                    own["u"][:, n] * own["k"][:, n] * is_valid * output.per_si
                ),
            }
            for direction in meter.directions:
                totals = status[f"{direction.prefix}totals"][:, m]
                for origin, field in ((Origin.MEASURED, "measured"), (Origin.FAULT, "substituted")):
                    key = Part(direction, origin).prefix + output.total_name, output.total_unit
                    columns[key] = totals[field][:, n] * output.total_per_si
            for key, values in columns.items():
                figures.setdefault(key, np.full(shape, np.nan))[:, m] = values
    labels = {
        "time": pa.array(readings.time.repeat(shape[1]), pa.timestamp("us", "UTC")),
        "meter": pa.array([*station.meters] * shape[0]),
        "quality": pa.array(_QUALITIES[status["quality"].ravel()]),
        "flags": pa.array(
            [flags for row in range(shape[0]) for flags in readings.flags(row)],
            pa.list_(pa.string()),
        ),
    }
    table = pa.table(labels)
    for (name, unit), values in figures.items():
        field = pa.field(name, pa.float64(), metadata={"unit": unit})
        table = table.append_column(field, pa.array(values.ravel(), from_pandas=True))
    return table


def read_records(
    station: Station,
    period: Literal["hour", "day"] = "hour",
    meter: str | None = None,
    start: _Time = None,
    end: _Time = None,
) -> list[Payload]:
    """The ledger's records that begin from `start` and before `end`, as they were published.

    A time without an offset is in the station's zone. One that was corrected also has `corrected`,
    which is the one to bill by. It works while the daemon runs. Raises InputError.
    """
    if period not in ("hour", "day"):
        raise InputError(f'period: "{period}" is unknown; use "hour" or "day"')
    with _opened(station, start, end) as (reader, window):
        if meter not in (None, *station.meters) and not reader.entry_ids("hour", Window(), meter):
            raise InputError(f'meter: there is no "{meter}"; {suggest(str(meter), station.meters)}')
        found = records_in_force(reader, period, window, meter)
    return [each.payload for each in found]


def read_events(station: Station, start: _Time = None, end: _Time = None) -> list[Payload]:
    """The ledger's events from `start` and before `end`, as they were published."""
    with _opened(station, start, end) as (reader, window):
        return [event.payload for event in reader.events(window)]


@contextmanager
def _opened(station: Station, *times: _Time) -> Iterator[tuple[Reader, Window]]:
    start, end = (time.isoformat() if isinstance(time, date) else time for time in times)
    window = window_of(start, end, station.settings)
    with reading_ledger(station) as reader:
        yield reader, window
