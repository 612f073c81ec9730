"""Journal entries as CSV, with a column for each field that any of them has."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Sequence

from flowd.inputs.tables import inert
from flowd.model import Payload

_LEFT_OUT = {"schema", "station", "cycle_digest"}
_ALARM_COLUMNS = "name", "alarm", "set", "cleared", "set_id", "cleared_id"


def entry_table(entries: Callable[[], Iterable[Payload]], first: Sequence[str]) -> Iterator[bytes]:
    """The entries are read twice, so that only one is held at a time."""
    columns = dict.fromkeys(first)
    for entry in entries():
        columns |= _flat(entry)
    names = [name for name in columns if name not in _LEFT_OUT]
    yield _line(names)
    for cells in map(_flat, entries()):
        yield _line(map(cells.get, names))


def alarm_table(events: Iterable[Payload]) -> Iterator[bytes]:
    """A row for each time that an alarm was set. An end outside these events is left empty."""
    yield _line(_ALARM_COLUMNS)
    standing: dict[tuple[str, str], Payload] = {}

    def row(key: tuple[str, str], *ends: Payload) -> bytes:
        return _line([*key, *(end.get(field) for field in ("time", "id") for end in ends)])

    for event in events:
        key = event.get("signal") or event.get("meter") or event.get("part", ""), event["alarm"]
        if event["state"] == "clear":
            yield row(key, standing.pop(key, {}), event)
        else:
            if key in standing:  # flowd was restarted, and no event says when it cleared.
                yield row(key, standing.pop(key), {})
            standing[key] = event
    yield from (row(key, event, {}) for key, event in standing.items())


def _flat(entry: Payload, prefix: str = "") -> Payload:
    cells: Payload = {}
    for key, value in entry.items():
        if isinstance(value, dict):
            cells |= _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            are_words = all(isinstance(each, str) and " " not in each for each in value)
            cells[prefix + key] = " ".join(value) if are_words else json.dumps(value)
        else:
            cells[prefix + key] = value
    return cells


def _line(cells: Iterable[object]) -> bytes:
    line = io.StringIO()
    csv.writer(line).writerow(inert(cell) if isinstance(cell, str) else cell for cell in cells)
    return line.getvalue().encode(errors="backslashreplace")
