"""The master-meter skid of config/, and a quick way to prove its meter."""

import tomllib
from pathlib import Path

import tomli_w

from flowd.lab.proving import Proof, ProvingSession, load_plan
from flowsim.plant import Plant
from flowsim.scenario import load_scenario
from tests.support.stations import StationFile, snapshot

SKID = Path(__file__).parents[2] / "config" / "master-meter-skid"


class Skid(StationFile):
    def __init__(self, folder):
        super().__init__(folder, SKID)
        self.proving = tomllib.loads((SKID / "dn100.toml").read_text())
        self.scenario = tomllib.loads((SKID / "cold-gas.toml").read_text())

    def at_points(self, flows, pressures=("2 MPa(a)",)):
        for table in (self.proving["proving"], self.scenario["facility"]):
            table.update(flows=[f"{flow} m3/h" for flow in flows], pressures=list(pressures))
        return self

    def write_proving(self):
        (self.folder / "dn100.toml").write_text(tomli_w.dumps(self.proving))
        return self.folder / "dn100.toml"

    def write_scenario(self):
        (self.folder / "cold-gas.toml").write_text(tomli_w.dumps(self.scenario))
        return self.folder / "cold-gas.toml"

    def plan(self):
        return load_plan(self.write_proving(), self.load())

    def plant(self, seed=0):
        station = self.load()
        return Plant(station, seed, load_scenario(self.write_scenario(), station))

    def prove(self, seed=0, spoil=lambda time, row: row, patience=20_000):
        """Without socket or clock. Returns the proof, and the true factor in each point's runs."""
        proof, plant, true = Proof(self.plan()), self.plant(seed), {}
        session, station = ProvingSession(proof), proof.plan.station
        for cycle in range(patience):
            plant.advance(time := cycle * station.cycle)
            row = spoil(time, {tag: plant.read(tag, time) for tag in station.signals})
            if judged := session.feed(snapshot(station, [row | {"elapsed": time}])):
                true[judged.run.point] = plant.truth["MUT"]["k_factor"]
            if not session.wanted:
                break
        return proof, true
