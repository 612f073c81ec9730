"""A station with sums, and a way to run it through reloads and restarts."""

import json
import math

from flowd.engine import Engine, FlowComputer, ReadStatus, reconfigured
from flowd.ledger.format.states import pack_state, unpack_state
from flowd.model import encode
from tests.support.stations import DATA, StationFile, having, published, snapshot

FOLDER = DATA / "kinds" / "sums"
POINT = json.loads((FOLDER / "point.json").read_text())
FAILED = math.nan, ReadStatus.BAD


def sums_file(folder):
    file = StationFile(folder, FOLDER)
    return file.set("signals.FT-602", **file.document["signals"]["FT-601"] | {"address": 50})


def twin_turbines(file, calibration_laboratory=None, **keys):
    """The balance compares the inlet's turbine with another like it."""
    if calibration_laboratory:
        file.set("meters.FE-601", calibration_laboratory=calibration_laboratory)
    file.set("meters.TWIN", **file.document["meters"]["FE-601"] | {"flow": "FT-602"} | keys)
    return file.set("meters.FQ-605", subtract=["TWIN"])


def counter(file, per_cubic_metre):
    """The inlet's turbine gives pulses."""
    file.set("meters.FE-601", flow=None, pulses="FT-601", k_factor=f"{per_cubic_metre} 1/m3")
    file.set("meters.FE-601", coefficients=[per_cubic_metre, 0, 0, 0, 0])
    return file.set("signals.FT-601", unit=None, uncertainty=None, span=None, type="uint32")


class Run:
    def __init__(self, file, start="2026-01-15T08:00Z", step=1):
        self.station, self.entries = file.load(), []
        self._start, self._step, self._rows = start, step, 0
        self._state = Engine(self.station).start("test")

    def feed(self, rows, block=100_000):
        """Rows of changes to the usual point."""
        usual = POINT | {"FT-602": POINT["FT-601"]}
        timed = [
            usual | {"elapsed": (self._rows + n) * self._step} | row for n, row in enumerate(rows)
        ]
        self._rows += len(rows)
        computer = FlowComputer(self.station)
        for inputs in snapshot(self.station, timed, self._start).in_blocks(block):
            self.readings, entries, self._state = computer.step(inputs, self._state)
            self.entries += (encode.entry(entry) for row in entries for entry in row)
        self.last = {each["meter"]: each for each in published(self.readings, len(inputs.time) - 1)}
        return self

    def reload(self, file):
        """By way of a stored state, as after a restart."""
        old, self.station = self.station, file.load()
        self._state, entries = reconfigured(
            unpack_state(pack_state(self._state)), old, self.station
        )
        self.entries += map(encode.entry, entries)
        return self

    def records(self, meter, period="hour"):
        return having(self.entries, type="record", meter=meter, period=period)
