"""The daemon's ledger and publishers in this process, on cycles that wait for no clock."""

import asyncio
import json
from contextlib import asynccontextmanager, closing
from dataclasses import replace

from flowd.daemon.publishers import Publishers
from flowd.daemon.writer import LedgerWriter
from flowd.engine import FlowComputer
from flowd.mqtt import read_credentials
from flowd.publish import CycleOutput
from tests.support.ledger import cycle_of
from tests.support.peers import PATIENCE
from tests.support.stations import snapshot

STATUS = {"version": "", "config": "", "epoch": "", "durable": True, "alarms": []}
STATUS |= {"schema": 1, "online": True}
STATUS |= dict.fromkeys(["overruns", "missed_cycles", "backlog", "cycle_ms"], 0)


async def until(condition, patience=PATIENCE):
    async with asyncio.timeout(patience):
        while not (outcome := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return outcome


class Gateway:
    def __init__(self, station, writer, tasks):
        self.station, self.writer, self.outbox, self.tasks = station, writer, writer.outbox, tasks
        self.publishers = Publishers(station, read_credentials(station), self.outbox)
        self._computer = FlowComputer(station)

    def connect(self):
        self.publishers.connect(self.tasks)

    async def cycles(self, *rows, start="2026-01-15T08:00Z"):
        """Rows of changes to the usual point, a second apart."""
        for row in rows:
            before = self.writer.state_for(self.station)
            inputs = snapshot(self.station, [row], start, first=before.cycle)
            cycle, time = cycle_of(self._computer, before, inputs), int(inputs.time[0])
            readings = [json.loads(message.json) for message in cycle.messages]
            selection = self.outbox.selector.select(self.station, time, readings)
            output = CycleOutput(
                cycle.after.cycle, inputs, self._readings(inputs, before), cycle.messages
            )
            self.outbox.latest_readings.stage(output)
            self.writer.put(replace(cycle, selection=selection))
            self.outbox.offer_status(STATUS | {"station": self.station.name}, time)
        await self.writer.flush(PATIENCE)

    def _readings(self, inputs, before):
        return self._computer.step(inputs, before, durable=True)[0]


@asynccontextmanager
async def gateway(station):
    """It ends as if it were killed."""
    with closing(LedgerWriter(station)) as writer:
        async with asyncio.TaskGroup() as tasks:
            writing, running = tasks.create_task(writer.run()), Gateway(station, writer, tasks)
            yield running
            await writer.flush(PATIENCE)
            for task in (writing, *running.publishers._sessions.values()):
                task.cancel()
