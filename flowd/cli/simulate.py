"""`flowd simulate`."""

import asyncio
from contextlib import nullcontext
from pathlib import Path

import structlog

from flowd.cli.arguments import load_and_log, seconds
from flowd.cli.process import stop_event
from flowd.daemon import wall_time
from flowd.engine import format_time, to_json
from flowd.errors import InputError
from flowd.inputs import create_text
from flowd.soak import PlantSource
from flowsim.playback import Playback
from flowsim.server import serve

_log = structlog.get_logger()


def run_simulator(
    path: Path, duration: str | None, source: PlantSource, truth: Path | None
) -> None:
    if source.log and truth:
        raise InputError("--truth: a log has no true flows; leave out one of the two options")
    if not source.log and (source.loop or source.speed != 1):
        raise InputError("--speed, --loop: these are for a log; name one with --log")
    limit, station = seconds(duration), load_and_log(path)
    plant = source.plant(station)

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
            _log.info("serving simulated devices", at=urls, seed=source.seed)
            await stop.wait()

    with create_text(truth) if truth else nullcontext() as truth_file:
        asyncio.run(run())
