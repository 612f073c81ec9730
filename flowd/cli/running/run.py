"""Run the daemon. SIGHUP reloads the station.

Example: flowd run station.toml
"""

import asyncio
from functools import partial
from pathlib import Path
from typing import Annotated

import structlog
import typer
from typer import Option

from flowd.cli.arguments import load_and_log, seconds
from flowd.cli.parameters import (
    Duration,
    StationFile,
)
from flowd.cli.process import reload_on_signal, stop_event
from flowd.daemon import limit_the_log
from flowd.daemon.loop import Daemon, problems_in
from flowd.errors import InputError
from flowd.ledger import last_station

_log = structlog.get_logger()


def main(
    path: StationFile,
    duration: Duration = None,
    new_epoch: Annotated[
        bool, Option("--new-epoch", help="Use once, after putting back the image of a disk.")
    ] = False,
    moved: Annotated[
        bool, Option("--moved", help="Use once, if moving the data directory took long.")
    ] = False,
    fall_back: Annotated[
        bool, Option("--fall-back", help="If the station file is faulty, use the last good one.")
    ] = False,
    record: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the raw frames to a new file.")
    ] = None,
) -> None:
    limit = seconds(duration)
    start = partial(Daemon, new_epoch=new_epoch, moved=moved, record=record)
    try:
        daemon = start(load_and_log(path))
    except Exception as error:
        if not (fall_back and (station := last_station(path))):
            raise
        daemon = start(station, refused=problems_in(error, path))

    limit_the_log()

    async def run() -> None:
        reload_on_signal(daemon.reload)
        await daemon.run(stop_event(limit), despite_listeners=fall_back)

    try:
        asyncio.run(run())
    except InputError:
        raise
    except Exception:
        _log.exception("the daemon failed; exiting so that the supervisor restarts flowd")
        raise typer.Exit(1) from None
