"""Live snapshots for a command that runs with or without the daemon."""

import asyncio
import time
from collections.abc import AsyncIterator
from functools import cache

import structlog

from flowd.acquire.poller import Poller
from flowd.engine import SignalRemapper, Snapshot
from flowd.errors import InputError
from flowd.ledger import LedgerError, database, open_reader
from flowd.station import Station, restore_station
from flowd.ticker import ticks

_log = structlog.get_logger()


def live_snapshots(station: Station) -> AsyncIterator[Snapshot]:
    """A snapshot each cycle. A line has one master, so a running daemon's ledger is used."""
    if database.is_locked(station.data_dir):
        _log.info("the daemon is running, so its readings of the signals are used")
        return _from_ledger(station)
    return _from_devices(station)


async def _from_devices(station: Station) -> AsyncIterator[Snapshot]:
    poller = Poller(station)
    start = time.monotonic()
    polling = asyncio.create_task(poller.run(start))
    try:
        async for _ in ticks(start + station.cycle / 2, station.cycle):
            if polling.done():
                polling.result()
            now = time.monotonic()
            yield poller.snapshot(now, time.time_ns() // 1000, now - start)
    finally:
        polling.cancel()
        await asyncio.wait([polling])


async def _from_ledger(station: Station) -> AsyncIterator[Snapshot]:
    texts: dict[str, dict[str, str]] = {}

    @cache
    def remapper(config: str) -> SignalRemapper:
        then = restore_station(station.path, texts[config])
        for tag in sorted(station.metered_tags()):
            if tag not in then.signals or then.signal_key(tag) != station.signal_key(tag):
                raise InputError(f"{station.path}: the daemon reads {tag} otherwise; reload it")
        return SignalRemapper(then, station)

    last = None
    async for _ in ticks(time.monotonic(), station.cycle):
        try:
            with open_reader(station.data_dir) as reader:
                if reader is None:
                    continue
                head = reader.head()
                cycles = list(reader.cycles((head.cycle if last is None else last) + 1, head.cycle))
                texts |= {c.config: reader.texts(c.config) for c in cycles if c.config not in texts}
        except LedgerError as error:
            raise InputError(str(error)) from None
        last = head.cycle
        for cycle in cycles:
            yield remapper(cycle.config)(cycle.inputs)
