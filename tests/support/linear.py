"""The station with one linear meter of each kind, and a quick way to run one of them."""

import json

from flowd.engine import Engine
from tests.support.stations import DATA, StationFile, snapshot

FOLDER = DATA / "kinds" / "linear"
POINT = json.loads((FOLDER / "point.json").read_text())
ROTARY, VORTEX, ULTRASONIC, CORIOLIS = (f"FE-{number}" for number in range(501, 505))


class LinearStation(StationFile):
    def __init__(self, folder):
        super().__init__(folder, FOLDER)

    @property
    def composition(self):
        return self.document["gases"]["pipeline"]["composition"]

    def meter(self, name, **keys):
        return self.set(f"meters.{name}", **keys)

    def signal(self, tag, **keys):
        """Define it anew, at an address of its own."""
        self.document["signals"].pop(tag, None)
        address = 4 + max(signal["address"] for signal in self.document["signals"].values())
        return self.set(f"signals.{tag}", device="linear", address=address, **keys)

    def table(self, name, *lines):
        (self.folder / "table.csv").write_text("\n".join(lines), encoding="utf-8")
        return self.meter(name, calibration="table.csv")

    def run(self, meter, *rows, max_gap=None):
        engine = Engine(self.load().with_only(meter), max_gap)
        usual = dict.fromkeys(engine.station.signals, 0.0) | POINT
        inputs = snapshot(engine.station, [usual | row for row in rows])
        return list(engine.step(inputs, engine.start("test"))[0].payloads())


def total(reading, name="actual_volume", of="totals"):
    return reading[of][name]["value"]
