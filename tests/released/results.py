"""A digest of every result of two fixed logs. Run this module to write it anew.

The results come from flowd's commands alone, so that any version can be compared with any other.
Words are hashed. Numbers are summed with weights instead, so that rounding does not show, and a
hash tells where each was zero, null or absent.
"""

import hashlib
import json
import math
import shutil
import tomllib
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.commands import WHO, as_json, command

DATA = Path(__file__).parents[1] / "data"
FIRST_KINDS = DATA / "released"
EVERY_KIND = DATA / "every_kind"

# These differ from build to build, or from run to run.
_NOT_RESULTS = {"version", "config", "configs", "hash", "cycle_digest", "corrections"}
_NOT_RESULTS |= {"previous", "signed_by", "signature"}
# The keys of these objects are names from the station file.
_BY_NAME = {"meters", "inputs", "identifiers", "taken_as_exact"}

_FIRST_KINDS_POINT = (
    "PT-101=60 TT-101=10 PDT-101=50 PT-201=26 TT-201=10 FT-201=250 FQ-202=250 FT-203=400 "
    "PT-301=4 TT-301=20 PDT-301=2.12 CT-301=0.3657 KT-301=44.9"
)
_EVERY_KIND_POINT = (
    "P=29 T=12 DP=30 DP2=-25 BACK=1 HZ=150 COUNT=250 UPDOWN=200 Q=-620 SOUND=409 KG=1.5 KGBACK=0 "
    "P3=4 DP3=2.12 CAP=0.36 TRANSIT=45"
)


def meters_of(folder):
    return tomllib.loads((folder / "station.toml").read_text())["meters"]


def results_of_first_kinds(scratch):
    """Each reading, record and budget, with the name of its series."""
    station = shutil.copytree(FIRST_KINDS, scratch, dirs_exist_ok=True) / "station.toml"
    return [*_replayed(station), *_explained(station, _FIRST_KINDS_POINT)]


def results_of_every_kind(scratch):
    """Likewise, and then the log's events, and its records and statement after corrections."""
    station = shutil.copytree(EVERY_KIND, scratch, dirs_exist_ok=True) / "station.toml"
    return [*_replayed(station), *_explained(station, _EVERY_KIND_POINT), *_accounted(station)]


def _replayed(station):
    records = station.with_name("records.jsonl")
    readings = command("replay", station, station.with_name("log.csv"), "--records", records)
    for kind, lines in (("reading", readings), ("record", records.read_bytes())):
        for payload in map(json.loads, lines.splitlines()):
            yield f"{payload['meter']} {kind}", payload


def _explained(station, point):
    options = [f"--set={assignment}" for assignment in point.split()]
    for meter in meters_of(station.parent):
        yield f"{meter} point", as_json("explain", station, meter, *options)


def _accounted(station):
    command("replay", station, station.with_name("log.csv"), "--ledger", "--format", "summary")
    for event in as_json("events", station)["events"]:
        if event["type"] not in ("log_imported", "new_key"):  # They differ in each run.
            yield "station event", event | {"epoch": "a random one"}

    wider_bore = station.with_name("corrected.toml")
    wider_bore.write_text(
        station.read_text().replace('bore_diameter = "50 mm"', 'bore_diameter = "51 mm"', 1)
    )
    turn_of_the_flow = "--from", "2026-04-04T09:30", "--to", "2026-04-04T15:00"
    command("correct", station, wider_bore, *turn_of_the_flow, "--apply", *WHO)
    gap = "--from", "2026-04-04T14:00", "--to", "2026-04-04T17:00", "--estimate", "9000 m3/h"
    command("correct", station, "--meter", "nozzle", *gap, "--apply", *WHO)
    for period in ("hour", "day"):
        for record in as_json("records", station, "--period", period)["records"]:
            if "corrected" in record:
                yield f"{record['meter']} corrected", record["corrected"]
    for meter, stated in as_json("statement", station, "--day", "2026-04-04")["meters"].items():
        if meter in ("orifice", "nozzle", "coriolis", "net", "balance"):
            for line in (*stated["periods"], stated["total"]):
                yield f"{meter} statement", line


def _leaves(value, path=()):
    """Each plain value in a payload, with its dotted path."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if key not in _NOT_RESULTS:
                yield from _leaves(inner, (*path, key))
    elif isinstance(value, list) and value and isinstance(value[0], dict):  # A budget.
        for entry in value:
            yield ".".join((*path, entry["source"])), entry["contribution"]
    else:
        yield ".".join(path), value


def digest(results):
    """By series and field: its values condensed, and a hash of where it is zero, null or absent."""
    counts = defaultdict(int)
    fields = defaultdict(lambda: defaultdict(dict))
    for series, payload in results:
        for path, value in _leaves(payload):
            fields[series][path][counts[series]] = value
        counts[series] += 1
    return {
        series: {
            path: [_condensed(list(values.values())), _pattern(values)]
            for path, values in by_path.items()
        }
        for series, by_path in fields.items()
    }


def _condensed(values):
    if not any(isinstance(value, float) for value in values):
        return _hash(values)[:8]
    weighted = ((2 + math.sin(n)) * (value or 0) for n, value in enumerate(values))
    return float(f"{math.fsum(weighted):.12g}")


def _pattern(values_by_place):
    marks = {place: value and type(value).__name__ for place, value in values_by_place.items()}
    return _hash(marks)[:4]


def _hash(value):
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def key_orders(results):
    """For each object in each kind of payload: the orders in which its keys came."""
    orders = defaultdict(set)

    def visit(path, value):
        if isinstance(value, list):
            for entry in value:
                visit(path, entry)
        elif isinstance(value, dict):
            is_by_name = path.rpartition(".")[2] in _BY_NAME
            if not is_by_name:
                orders[path].add(" ".join(value))
            for key, inner in value.items():
                is_figure = isinstance(inner, dict) and "unit" in inner
                visit(f"{path}.{'*' if is_by_name or is_figure else key}", inner)

    for series, payload in results:
        visit(series.rpartition(" ")[2], payload)
    return {path: sorted(found) for path, found in orders.items()}


def has_order(keys, released_keys):
    """New keys may stand anywhere among the released ones."""
    return [key for key in keys if key in released_keys] == list(released_keys)


def _write_pins():
    with TemporaryDirectory() as scratch:
        first = digest(results_of_first_kinds(Path(scratch, "first")))
        every = results_of_every_kind(Path(scratch, "every"))
    flat = {f"{series}.{path}": pin[0] for series in first for path, pin in first[series].items()}
    (FIRST_KINDS / "results.json").write_text(json.dumps(flat, indent=0) + "\n")
    one_field_a_line = json.dumps(digest(every), separators=(",", ":")).replace("],", "],\n")
    (EVERY_KIND / "results.json").write_text(one_field_a_line.replace("},", "},\n") + "\n")
    (EVERY_KIND / "key_orders.json").write_text(json.dumps(key_orders(every), indent=1) + "\n")


if __name__ == "__main__":
    _write_pins()
