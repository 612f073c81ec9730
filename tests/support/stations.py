"""Stations for tests, and a quick way to run the engine on them."""

import json
import shutil
import tomllib
from datetime import datetime
from pathlib import Path

import tomli_w

from flowd.engine import Engine, FlowComputer, ReadStatus, Snapshot, interval_columns
from flowd.model import encode
from flowd.station import load_station
from tests.support.commands import command

DATA = Path(__file__).parents[1] / "data"
EXAMPLE = DATA / "example"

# An ordinary operating point of the example, in the signals' own units.
USUAL = {
    **{"PT-101": 60.0, "TT-101": 10.0, "PDT-101": 50.0},
    **{"PT-201": 26.0, "TT-201": 10.0, "FT-201": 250.0},
    **{"PT-301": 4.0, "TT-301": 20.0, "PDT-301": 2.12, "CT-301": 0.3657, "KT-301": 44.9},
}
STANDARDS = json.loads((DATA / "gas_standards.json").read_text())
GAS_3 = tomllib.loads((EXAMPLE / "station.toml").read_text())["gases"]["pipeline"]["composition"]


class StationFile:
    def __init__(self, folder, source=EXAMPLE):
        self.folder = folder
        self.path = folder / "station.toml"
        for table in source.glob("*.csv"):
            shutil.copy(table, folder)
        self.document = tomllib.loads((source / "station.toml").read_text())

    def set(self, place, **keys):
        """Change keys in the table at a dotted place. None removes a key."""
        table = self.document
        for key in place.split("."):
            table = table.setdefault(key, {})
        table.update(keys)
        for key in [key for key, value in keys.items() if value is None]:
            del table[key]
        return self

    def with_counter(self, **keys):
        """Turn the turbine's frequency into a pulse counter."""
        self.set("meters.FE-201", frequency=None, pulses="FT-201")
        return self.set(
            "signals.FT-201", **{"unit": None, "uncertainty": None, "type": "uint32"} | keys
        )

    def without_raw_frames(self):
        """Turn the demo's ECT instrument into one that gives its observations directly."""
        del self.document["ect"]
        for address, tag in ((4, "PDT-301"), (6, "CT-301"), (8, "KT-301")):
            unit = self.document["signals"][tag].get("unit", "")
            place = {"device": "wellhead", "table": "input", "address": address, "type": "float32"}
            self.document["signals"][tag] = place | {"unit": unit}
        return self.set("meters.FE-301", scatter=None)

    def with_patience(self):
        """So that a busy machine makes no signal stale, fails no poll and looks like no hang."""
        for tag in self.document["signals"]:
            self.set(f"signals.{tag}", max_age="3 s")
        for device in self.document["devices"]:
            self.set(f"devices.{device}", timeout="2 s")
        return self.set("watchdog", hang_timeout="90 s")

    def write(self):
        draft = self.path.with_suffix(".draft")  # A daemon may be reading the file itself.
        draft.write_text(tomli_w.dumps(self.document))
        draft.replace(self.path)
        return self.path

    def load(self):
        return load_station(self.write())

    def run(self, meter, *rows):
        """One meter's readings for rows of changes to the usual point, a second apart."""
        engine = Engine(self.load())
        readings, _ = engine.step(snapshot(engine.station, rows), engine.start("test"))
        return [reading for reading in readings.payloads() if reading["meter"] == meter]

    def periods_and_alarms(self, rows, start="2026-01-15T08:00Z"):
        """The last readings, by meter, and all records and events."""
        computer = FlowComputer(self.load())
        step = computer.step(snapshot(computer.station, rows, start), computer.engine.start("test"))
        last = {reading["meter"]: reading for reading in published(step.readings, -1)}
        return last, [encode.entry(entry) for row in step.entries for entry in row]

    def reading(self, meter, changes=None):
        return self.run(meter, changes or {})[0]


def initial(folder, kind, units="metric"):
    """The station that `flowd init` writes, as a file to change."""
    command("init", folder / "init", "--kind", kind, "--units", units)
    return StationFile(folder, folder / "init")


def snapshot(station, rows, start="2026-01-15T08:00Z", first=0):
    """A row may give `elapsed`, `restart`, and the seconds by which the wall clock is `ahead`.

    A signal is a value, or a tuple of value, Sample, age and perhaps window.
    """
    made = Snapshot.empty(len(rows), len(station.signals), len(interval_columns(station)))
    for index, row in enumerate(rows):
        made.elapsed[index] = elapsed = row.get("elapsed", first + index)
        made.time[index] = microseconds(start) + round((elapsed + row.get("ahead", 0)) * 1e6)
        made.restart[index] = row.get("restart", 0)
        for column, tag in enumerate(station.signals):
            given = (USUAL | row)[tag]
            sample = given if isinstance(given, tuple) else (given, ReadStatus.GOOD)
            fields = made.value, made.quality, made.age, made.window
            for field, part in zip(fields, sample, strict=False):
                field[index, column] = part
    return made


def published(readings, row):
    """One row's readings as payloads."""
    return list(map(encode.reading, readings.at(row)))


def microseconds(time):
    return round(datetime.fromisoformat(time).timestamp() * 1e6)


def value(reading, name="mass_flow"):
    return reading["values"][name]["value"]


def verdict(reading):
    return reading["quality"], reading["flags"]


def seconds(payload):
    return datetime.fromisoformat(payload["time"]).timestamp()


def having(entries, **fields):
    return [entry for entry in entries if fields.items() <= entry.items()]
