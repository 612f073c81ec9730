"""The demo's two-phase meter on a simulated rig: the raw-frame path without socket or clock."""

import asyncio

import numpy as np

from flowd.acquire.modbus import Reply
from flowd.acquire.rings import RingReader
from flowd.engine import EctProcessor, ReadStatus, Snapshot
from flowsim.ect import Instrument
from flowsim.process import Process
from flowsim.scenario import Fault, Scenario
from flowsim.two_phase import TwoPhaseRun

GRID = [(liquid, gas) for liquid in (2, 3, 4, 5) for gas in (4, 8, 12, 16, 20)]
HEADER = (
    "liquid_flow [m3/h],gas_flow [m3/h],capacitance,transit_time [ms],"
    "differential_pressure [kPa],pressure [bara],temperature [degC]"
)


class Rig:
    """The seed decides the meter's true response. The slugs go on being drawn from it."""

    def __init__(self, station, seed=0, faults=()):
        self._rng = np.random.default_rng(seed)
        self._run = TwoPhaseRun(station.meters["FE-301"], Process(station, self._rng))
        self._faults = [
            Fault.model_validate(f | {"ect": "ECT-301"}, context=station) for f in faults
        ]
        self.connect(station)

    def connect(self, station):
        """Switch on anew, perhaps under another configuration."""
        self.station, self.now = station, 0.0
        self.instrument = Instrument(station, "ECT-301", Scenario(self._faults), self._rng)
        self.reader, self._ect_processor = RingReader(station, "ECT-301"), EctProcessor(station)

    def set_flows(self, liquid, gas):
        self._moment = self._run.with_flows(0.0, liquid / 3600, gas / 3600)
        self.instrument.conditions = self._moment.slugs

    async def read(self, device, request):
        """As a Line does."""
        wanted = range(request.address, request.address + request.registers)
        words = self.instrument.read(wanted, self.now)
        return Reply([words[address] for address in wanted], self.now, 0.0)

    async def poll(self, seconds, step):
        batches = []
        for _ in range(round(seconds / step)):
            self.now += step
            batches += [await self.reader.poll(self, ring) for ring in (0, 1)]
        return batches

    def after(self, seconds, step=1.0):
        """The snapshot after so long, with the rings polled at each step."""
        snapshot = Snapshot.empty(1, len(self.station.signals))
        self._ect_processor.fill(snapshot, asyncio.run(self.poll(seconds, step)), self.now)
        for tag in ("PT-301", "TT-301"):
            column = list(self.station.signals).index(tag)
            snapshot.value[0, column] = self.station.signals[tag].unit.from_si(
                self._moment.signals[tag]
            )
            snapshot.quality[0, column] = ReadStatus.GOOD
        return snapshot

    def calibrate(self, file, seconds=20):
        """Write the table of a calibration on the paper's grid."""
        window, lines = file.document["ect"]["ECT-301"]["window"], [HEADER]
        station = file.set("ect.ECT-301", window=f"{seconds} s").load()
        for flows in GRID:
            self.connect(station)
            self.set_flows(*flows)
            values = dict(zip(station.signals, self.after(seconds, step=2).value[0], strict=True))
            tags = "CT-301", "KT-301", "PDT-301", "PT-301", "TT-301"
            lines.append(",".join([*map(str, flows), *(f"{values[tag]:.4g}" for tag in tags)]))
        (file.folder / "two_phase.csv").write_text("\n".join(lines) + "\n")
        file.set("meters.FE-301", calibration_window=f"{seconds} s")
        return file.set("ect.ECT-301", window=window)
