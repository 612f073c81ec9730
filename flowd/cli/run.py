"""`flowd run`."""

import asyncio
from pathlib import Path

import structlog
import typer

from flowd.cli.arguments import load_and_log, seconds
from flowd.cli.process import reload_on_signal, stop_event
from flowd.daemon.cycle_loop import Daemon
from flowd.inputs.errors import InputError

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
    except InputError:
        raise
    except Exception:
        _log.exception("the daemon failed; exiting so that the supervisor restarts flowd")
        raise typer.Exit(1) from None
