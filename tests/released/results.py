"""A digest of every result of a fixed log. Run this module to print it.

Words are hashed. Numbers are summed with weights instead, so that rounding does not show.
"""

import hashlib
import json
import math
from collections import defaultdict

from flowd.replay import Replay, explain
from flowd.station import load_station
from tests.support.stations import DATA, USUAL

FOLDER = DATA / "released"
_NOT_RESULTS = ("version", "config", "configs")


def results():
    """Each reading, record and budget, with the name of its series."""
    station, records = load_station(FOLDER / "station.toml"), []
    for readings in Replay(station, FOLDER / "log.csv", on_record=records.append):
        yield from ((f"{each['meter']} reading", each) for each in readings.payloads())
    yield from ((f"{each['meter']} record", each) for each in records)
    point = [f"{tag}={value}" for tag, value in (USUAL | {"FQ-202": 250, "FT-203": 400}).items()]
    for meter in station.meters:
        yield f"{meter} point", explain(station, meter, point)


def leaves(path, value):
    if isinstance(value, dict):
        for key in value:
            if key not in _NOT_RESULTS:
                yield from leaves(f"{path}.{key}", value[key])
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for entry in value:
            yield f"{path}.{entry['source']}", entry["contribution"]
    else:
        yield path, value


def digest():
    """By series and field: a weighted sum of its numbers, or a hash if it has none."""
    series = defaultdict(list)
    for name, payload in results():
        for path, value in leaves(name, payload):
            series[path].append(value)
    return {path: _condensed(values) for path, values in series.items()}


def _condensed(values):
    if any(isinstance(value, float) for value in values):
        weighted = ((2 + math.sin(n)) * (value or 0) for n, value in enumerate(values))
        return float(f"{math.fsum(weighted):.12g}")
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:8]


if __name__ == "__main__":
    print(json.dumps(digest(), indent=0))
