"""The daemon's ledger and publishers in this process, on cycles that wait for no clock."""

import asyncio
from contextlib import asynccontextmanager, closing
from dataclasses import replace

from flowd.daemon.metering import Metering
from flowd.daemon.publishers import Publishers
from flowd.engine import FlowComputer
from flowd.model import CycleTimes, Status
from flowd.mqtt import read_credentials
from tests.support.ledger import add_cycle
from tests.support.peers import PATIENCE
from tests.support.stations import snapshot

STATUS = Status("", 0, "", "", "", CycleTimes(), {}, {}, {}, {}, None, None, backlog=0, dropped=0)


async def until(condition, patience=PATIENCE):
    async with asyncio.timeout(patience):
        while not (outcome := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return outcome


class Gateway:
    def __init__(self, station, metering, tasks):
        self.station, self.metering, self.tasks = station, metering, tasks
        self.writer, self.outbox = metering.writer, metering.outbox
        credentials = read_credentials(station)
        self.publishers = Publishers(station, credentials, self.outbox, metering.latest)
        self._computer = FlowComputer(station)

    def connect(self):
        self.publishers.connect(self.tasks)

    async def cycles(self, *rows, start="2026-01-15T08:00Z"):
        """Rows of changes to the usual point, a second apart."""
        for row in rows:
            first = self.metering.state_for(self.station).cycle
            inputs = snapshot(self.station, [row], start, first=first)
            time = add_cycle(self.metering, self._computer, inputs).after.time
            self.metering.report(replace(STATUS, station=self.station.name, time=time))
        await self.writer.flush(PATIENCE)


@asynccontextmanager
async def gateway(station):
    """It ends as if it were killed."""
    metering = Metering(station)
    with closing(metering.writer) as writer:
        async with asyncio.TaskGroup() as tasks:
            writing, running = tasks.create_task(writer.run()), Gateway(station, metering, tasks)
            yield running
            await writer.flush(PATIENCE)
            for task in (writing, *running.publishers._sessions.values()):
                task.cancel()
