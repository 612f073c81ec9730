"""`flowd run` and `flowd simulate`."""

import asyncio
from contextlib import nullcontext
from pathlib import Path

import structlog
import typer

from flowd.cli.arguments import load_and_log, seconds
from flowd.cli.process import reload_on_signal, settle_collector, stop_event
from flowd.engine.readings import to_json
from flowd.engine.snapshot import format_time
from flowd.errors import InputError
from flowd.files import create_text
from flowd.service.clock import wall_time
from flowd.service.daemon import Daemon
from flowd.soak.source import Source
from flowsim.playback import Playback
from flowsim.server import serve

_log = structlog.get_logger()


def run_daemon(path: Path, duration: str | None, new_epoch: bool, record: Path | None) -> None:
    limit, daemon = (
        seconds(duration),
        Daemon(load_and_log(path), new_epoch=new_epoch, record=record),
    )

    settle_collector()

    async def run() -> None:
        reload_on_signal(daemon.reload)
        await daemon.run(stop_event(limit))

    try:
        asyncio.run(run())
    except InputError:
        raise
    except Exception:
        _log.exception("the daemon failed; exiting so that the supervisor restarts flowd")
        raise typer.Exit(1) from None


def run_simulator(path: Path, duration: str | None, source: Source, truth: Path | None) -> None:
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
