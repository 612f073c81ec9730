"""`flowd run` and `flowd simulate`."""

import asyncio
from contextlib import nullcontext
from pathlib import Path

import structlog
import typer

from flowd.cli.arguments import load_and_log, seconds
from flowd.cli.process import reload_on_signal, stop_event
from flowd.engine.readings import to_json
from flowd.engine.snapshot import format_time
from flowd.files import create_text
from flowd.service.clock import wall_time
from flowd.service.daemon import Daemon
from flowsim.plant import Plant
from flowsim.scenario import load_scenario
from flowsim.server import serve

_log = structlog.get_logger()


def run_daemon(path: Path, duration: str | None, new_epoch: bool, record: Path | None) -> None:
    limit, daemon = (
        seconds(duration),
        Daemon(load_and_log(path), new_epoch=new_epoch, record=record),
    )

    async def run() -> None:
        reload_on_signal(daemon.reload)
        await daemon.run(stop_event(limit))

    try:
        asyncio.run(run())
    except Exception:
        _log.exception("the daemon failed; exiting so that the supervisor restarts flowd")
        raise typer.Exit(1) from None


def run_simulator(
    path: Path, duration: str | None, scenario: Path | None, seed: int, truth: Path | None
) -> None:
    limit, station = seconds(duration), load_and_log(path)
    plant = Plant(station, seed, load_scenario(scenario, station) if scenario else None)

    def write_truth() -> None:
        if truth_file:
            now = format_time(wall_time())
            truth_file.write(to_json({"time": now, "meters": plant.truth}) + "\n")

    async def run() -> None:
        async with serve(station, plant, write_truth):
            urls = sorted({str(device.url) for device in station.devices.values()})
            _log.info("serving simulated devices", at=urls, seed=seed)
            await stop_event(limit).wait()

    with create_text(truth) if truth else nullcontext() as truth_file:
        asyncio.run(run())
