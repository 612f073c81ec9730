"""Serve a simulated plant, or a log, over Modbus.

Example: flowd simulate station.toml
"""

import asyncio
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import structlog
from typer import Option

from flowd.cli.arguments import load_and_log, seconds
from flowd.cli.log_options import reads_a_log
from flowd.cli.parameters import (
    Duration,
    ScenarioFile,
    Seed,
    ServedLog,
    StationFile,
)
from flowd.cli.process import stop_event
from flowd.daemon import wall_time
from flowd.errors import InputError
from flowd.inputs import create_text
from flowd.logs import LogOptions
from flowd.model import format_time, to_json
from flowd.soak import PlantSource
from flowsim.playback import Playback
from flowsim.server import serve

_log = structlog.get_logger()


@reads_a_log
def main(
    path: StationFile,
    duration: Duration = None,
    scenario: ScenarioFile = None,
    seed: Seed = 0,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Write the true flows to a new JSON Lines file.")
    ] = None,
    log: ServedLog = None,
    speed: Annotated[
        float, Option(min=0.01, max=10_000, metavar="N", help="Play the log N times as fast.")
    ] = 1.0,
    loop: Annotated[bool, Option("--loop", help="Begin the log again at its end.")] = False,
    *,
    log_options: LogOptions,
) -> None:
    if log and truth:
        raise InputError("--truth: a log has no true flows; leave out one of the two options")
    if not log and (loop or speed != 1):
        raise InputError("--speed, --loop: these are for a log; name one with --log")
    limit = seconds(duration)
    station = load_and_log(path)
    plant = PlantSource(scenario, seed, log, log_options, speed, loop).plant(station)

    async def run() -> None:
        stop = stop_event(limit)

        def after_step() -> None:
            if truth_file:
                now = format_time(wall_time())
                truth_file.write(to_json({"time": now, "meters": plant.truth}) + "\n")
            if isinstance(plant, Playback) and plant.ended:
                _log.info("the log has ended")
                stop.set()

        async with serve(station, plant, after_step):
            urls = sorted({str(device.url) for device in station.devices.values()})
            _log.info("serving simulated devices", at=urls, seed=seed)
            await stop.wait()

    with create_text(truth) if truth else nullcontext() as truth_file:
        asyncio.run(run())
