"""A station at work, all in this process: a simulated plant, a virtual clock and flowd's commands.

The daemon is the real one. It takes its samples straight from the plant, and has a cycle only when
a test lets time pass or an operator asks for something, so the machine's speed does not matter.
"""

import asyncio
import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

from flowd.acquire import Poller
from flowd.api import InputError, load_station
from flowd.daemon import clock, loop
from flowd.daemon.operator.requests import OperatorRequests
from flowd.engine import ReadStatus, Snapshot
from flowd.ticker import Tick
from flowsim.plant import Plant
from flowsim.scenario import load_scenario
from tests.support.commands import app, command
from tests.support.history import write_log
from tests.support.peers import PATIENCE, free_port, wait_until
from tests.support.stations import StationFile

CYCLE = 600
START = datetime(2026, 1, 15, 18, 3, tzinfo=UTC)
"""Some hours on from here, the contract day is still 2026-01-15 in Europe and in America."""


class Site:
    def __init__(self, folder, broker, monkeypatch):
        self.folder = folder.parent
        self.broker = broker
        self.file = _on_loopback(StationFile(self.folder, folder), broker)
        self.path = self.file.write()
        self.station = load_station(self.path)
        self.plant = Plant(self.station, scenario=_scenario_in(folder, self.station))
        self.seconds = 0
        self.forced = {}
        """Values that signals show in place of the plant's, by tag."""
        self.writes_reports = False
        """Plots take longer than all else."""
        self.commands_run = set()
        self._cycles_due = 0
        self._signal_handlers = {}
        self._replace_clocks(monkeypatch)
        self._replace_polling(monkeypatch)
        self._replace_signals(monkeypatch)

    def flowd(self, name, *arguments, exits=0):
        """What the command prints. For exit status 2 it is the message."""
        self.commands_run.add(name)
        try:
            return command(name, *arguments, exits=exits).decode(errors="replace")
        except InputError as error:
            if exits != 2:
                raise
            return "\n".join(error.problems)

    def json(self, *arguments, exits=0):
        return json.loads(self.flowd(*arguments, "--json", exits=exits))

    @contextmanager
    def background(self, name, *arguments):
        """Runs a command that goes on until it gets SIGTERM, after which it must exit with 0."""
        self.commands_run.add(name)
        handlers = self._signal_handlers = {}
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(app, [name, *map(str, arguments)], standalone_mode=False)
            wait_until(lambda: signal.SIGTERM in handlers or running.done())
            assert not running.done(), running.result()
            terminate = handlers[signal.SIGTERM]  # Before another command sets its own.
            try:
                yield running
            finally:
                if not running.done():
                    terminate()
                assert not running.result(PATIENCE)

    @contextmanager
    def daemon(self):
        with self.background("run", self.path) as self._daemon:
            self._wait_until((self.station.data_dir / "operator.sock").exists)
            self.let_pass(cycles=3)  # A counter's rate takes some samples.
            yield

    def let_pass(self, cycles):
        """With the daemon running. It returns once the ledger has those cycles."""
        self._cycles_due += cycles
        self._wait_until(lambda: not self._cycles_due)

    def write_history(self, cycles, absent=()):
        """A log of the plant's next cycles, without those whose numbers are in `absent`."""
        first = self.time(CYCLE).isoformat()
        rows = [self._next_samples() for _ in range(cycles)]
        rows = [None if number in absent else row for number, row in enumerate(rows)]
        return write_log(self.folder / "history.csv", rows, CYCLE, first)

    def samples(self):
        plant = self.plant
        return {tag: plant.read(tag, plant.time) for tag in self.station.signals} | self.forced

    def time(self, seconds_on=0):
        return START + timedelta(seconds=self.seconds + seconds_on)

    def _wait_until(self, condition):
        wait_until(lambda: condition() or self._daemon.done())
        assert not self._daemon.done(), self._daemon.result()

    def _next_samples(self):
        self.seconds += CYCLE
        self.plant.advance(self.seconds)
        return self.samples()

    def _replace_clocks(self, monkeypatch):
        clocks = SimpleNamespace(
            monotonic=lambda: float(self.seconds),
            time_ns=lambda: round(self.time().timestamp()) * 10**9,
        )
        daemons = []

        def run(daemon, *arguments, real=loop.Daemon.run, **options):
            daemons.append(daemon)
            return real(daemon, *arguments, **options)

        async def ticks(*_):
            while True:
                if self._cycles_due:
                    self._next_samples()
                    yield Tick(due=time.monotonic(), missed=0)
                    await daemons[-1]._metering.writer.flush(PATIENCE)
                    self._cycles_due -= 1
                await asyncio.sleep(0.002)

        async def answer(requests, *arguments, real=OperatorRequests.answer):
            """An operator's action waits for a cycle, so it gets one."""
            answering = asyncio.create_task(real(requests, *arguments))
            await asyncio.sleep(0)
            self._cycles_due += bool(requests._waiting)
            return await answering

        monkeypatch.setattr(clock, "time", clocks)
        monkeypatch.setattr(loop, "time", clocks)
        monkeypatch.setattr(loop, "ticks", ticks)
        monkeypatch.setattr(loop.Daemon, "run", run)
        monkeypatch.setattr(OperatorRequests, "answer", answer)

    def _replace_polling(self, monkeypatch):
        site = self

        class PlantPoller(Poller):
            async def run(self, _start):
                await asyncio.Event().wait()

            async def catch_up(self, _patience):
                return 0.0

            def snapshot(self, _now, wall_clock, elapsed, restart):
                made = Snapshot.empty(1, len(site.station.signals))
                made.time[0] = wall_clock
                made.elapsed[0] = elapsed
                made.restart[0] = restart
                made.value[0] = list(site.samples().values())
                made.quality[0] = ReadStatus.GOOD
                return made

        monkeypatch.setattr(loop, "Poller", PlantPoller)

    def _replace_signals(self, monkeypatch):
        """Only the main thread may handle signals, and some commands run beside it."""

        def add_signal_handler(event_loop, number, handler):
            self._signal_handlers[number] = lambda: event_loop.call_soon_threadsafe(handler)

        monkeypatch.setattr(signal, "signal", lambda *_: None)
        monkeypatch.setattr(asyncio.SelectorEventLoop, "add_signal_handler", add_signal_handler)


def _scenario_in(folder, station):
    path = folder / "scenario.toml"
    return load_scenario(path, station) if path.exists() else None


def _on_loopback(file, broker):
    """The station on free ports, and with cycles so long that hours take few of them."""
    url = f"tcp://127.0.0.1:{free_port()}"
    for device in file.document["devices"].values():
        device.update(url=url, timeout="30 s")
    for server in {"http", "modbus_server", "enron_server"} & file.document.keys():
        file.set(server, host="127.0.0.1", port=free_port())
    file.set("mqtt", host="127.0.0.1", port=broker.port)
    return file.set("station", cycle=f"{CYCLE} s", max_gap=f"{2 * CYCLE} s")
