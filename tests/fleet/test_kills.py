"""Simulated stations with real ledgers and publishers, two collectors, and crashes."""

import asyncio
import resource
import signal
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

from flowd.publish.outbox import Topics
from tests.support.commands import as_json, command
from tests.support.delivery import gateway, until
from tests.support.fleet import query
from tests.support.ledger import journal
from tests.support.peers import Mosquitto
from tests.support.postgres import Postgres
from tests.support.stations import StationFile

WITHHELD = "station-7", 5
CENTRAL = Path(__file__).parents[2] / "deploy" / "mosquitto" / "central.conf"


class Withholding(Topics):
    def reading(self, message):
        return self._astray(super().reading(message))

    def backlog(self, message):
        return self._astray(super().backlog(message))

    def _astray(self, own):
        return own._replace(topic="astray") if f'"seq":{WITHHELD[1]},' in own.json else own


def station(folder, name, broker):
    (folder := folder / name).mkdir()
    file = (
        StationFile(folder).set("station", name=name, max_gap="1 h").set("mqtt", port=broker.port)
    )
    file.document["meters"] = {"FE-101": file.document["meters"]["FE-101"]}
    return file.load()


@pytest.mark.parametrize("count", [16, pytest.param(200, marks=pytest.mark.long)])
async def test_no_kill_loses_or_doubles_a_record(tmp_path, processes, logs, count):
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65_536), most_files))
    [saving] = (line for line in CENTRAL.read_text().splitlines() if line.startswith("autosave"))
    (broker := Mosquitto(processes).configure(saving)).start()
    stations = [station(tmp_path, f"station-{n}", broker) for n in range(count)]
    async with AsyncExitStack() as stack:
        url = (postgres := stack.enter_context(Postgres())).new_database()
        collect = "collect", "--broker", f"mqtt://127.0.0.1:{broker.port}", "--database", url
        collectors = [processes.flowd(*collect) for _ in range(2)]
        gateways = [await stack.enter_async_context(gateway(each)) for each in stations]
        gateways[7].outbox.topics, cycles = Withholding(stations[7]), 0
        await until(lambda: all(each.logged("collecting") for each in collectors))
        for each in gateways:
            each.connect()

        async def an_hour(midway=lambda: None):
            """In two cycles. The second closes it, and is still on its way at the crash."""
            nonlocal cycles
            for is_second in (False, True):
                row, cycles = {"elapsed": cycles * 1800.0}, cycles + 1
                for number, each in enumerate(gateways):
                    await each.cycles(row, start="2026-01-15T02:45Z")
                    if is_second and number == count // 2:
                        midway()

        await an_hour()
        for number in range(2):
            await an_hour(collectors[number].kill)
            collectors[number] = processes.flowd(*collect)
            await until(lambda: collectors[number].logged("collecting"))  # noqa: B023
        await an_hour(lambda: broker.process.stop(signal.SIGKILL))
        broker.start()
        await until(lambda: not any(each.publishers.broker_problem for each in gateways))
        await an_hour(postgres.kill)
        await until(lambda: all(each.logged("no database") for each in collectors))
        await asyncio.to_thread(postgres.start)
        await an_hour()

        issued = [
            entry for each in stations for entry in journal(each) if entry["type"] == "record"
        ]
        assert len(issued) == count * (6 + 1)
        last = "SELECT count(*) FROM series WHERE last_seq = ?"
        await until(lambda: query(url, last, cycles) == [(count,)])
        await until(lambda: query(url, "SELECT count(*) FROM records")[0][0] >= len(issued))
        assert [each.stop() for each in collectors] == [0, 0]

        billed = "SELECT station, period_start, amount FROM billing_{}s WHERE quantity = 'mass'"
        for period in ("hour", "day"):
            assert sorted(query(url, billed.format(period))) == sorted(
                (own["station"], own["start"], own["quantities"]["mass"]["value"])
                for own in issued
                if own["period"] == period
            )
        stored = query(url, "SELECT station, seq FROM readings JOIN series ON id = series")
        found = as_json("fleet", "--database", url)["stations"]
        assert "  FE-101 lacks seq 5 " in command("fleet", "--database", url).decode()
    assert {(own["records"], own["chain_ok"]) for own in found.values()} == {(7, True)}
    named = [
        (name, seq)
        for name, own in found.items()
        for gap in own["missing"]
        for seq in range(gap["first_seq"], gap["last_seq"] + 1)
    ]
    assert WITHHELD in named
    assert sorted(stored + named) == sorted(
        (s.name, n + 1) for s in stations for n in range(cycles)
    )
