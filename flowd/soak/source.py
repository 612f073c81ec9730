"""Where served signals come from: a simulated plant, or a log."""

from dataclasses import dataclass
from itertools import starmap
from pathlib import Path

import structlog

from flowd.logs import LogOptions, open_log
from flowd.replay import stretches
from flowd.station import Station
from flowsim.plant import Plant
from flowsim.playback import Playback, PlaybackRow
from flowsim.scenario import Scenario, load_scenario


@dataclass(frozen=True)
class PlantSource:
    scenario: Path | None
    seed: int
    log: Path | None
    log_options: LogOptions
    speed: float
    loop: bool

    def plant(self, station: Station) -> Plant:
        scenario = load_scenario(self.scenario, station) if self.scenario else Scenario()
        if self.log is None:
            return Plant(station, self.seed, scenario)
        with open_log(station, self.log, self.log_options) as log:
            for _ in log.snapshots(1000):  # A mistake shows now, and not hours into the run.
                pass
            log.notes.log()
        if station.ect:
            structlog.get_logger().warning("a log has no raw frames, so those are simulated")
        frames = starmap(
            PlaybackRow, stretches(station, self.log, self.log_options, loop=self.loop)
        )
        return Playback(station, frames, self.speed, scenario)
