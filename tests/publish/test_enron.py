"""The Enron server, read by pyModbusTCP. Literal bytes are from Simply Modbus's examples."""

import asyncio
import csv
import io
import struct
from contextlib import asynccontextmanager

import pytest
from pyModbusTCP.client import ModbusClient
from pytest import approx

from flowd.engine import Engine, FlowComputer
from flowd.errors import InputError
from flowd.ledger.write.appending import Addition, append
from flowd.model import alarm_event, encode, event
from flowd.publish import CycleOutput, LatestReadings
from flowd.publish.enron import serve_enron
from flowd.publish.listener import MOST_CLIENTS
from tests.support.commands import command
from tests.support.history import imported, wavering
from tests.support.ledger import journal
from tests.support.peers import free_port
from tests.support.stations import having, microseconds, snapshot

READ_QUEUE, ACKNOWLEDGE = bytes.fromhex("03 0020 0001"), bytes.fromhex("05 0020 FF00")


class Host:
    def __init__(self, port, unit=1):
        self.client = ModbusClient("127.0.0.1", port, unit, timeout=20)

    async def send(self, request):
        """The reply, or the number of the exception."""
        return (
            await asyncio.to_thread(self.client.custom_request, request) or self.client.last_except
        )

    async def read(self, register, number, form="f"):
        reply = await self.send(struct.pack(">BHH", 3, register, number))
        if isinstance(reply, int):
            return reply
        return list(struct.unpack(f">{reply[1] // struct.calcsize(form)}{form}", reply[2:]))

    async def events(self):
        return list(struct.iter_unpack(">HHffff", (await self.send(READ_QUEUE))[2:]))


@asynccontextmanager
async def served(station):
    """Yields a way to connect, and the reading of FE-101."""
    latest, hosts, inputs = LatestReadings(), [], snapshot(station, [{}])
    computer, state = FlowComputer(station), Engine(station).start("test")
    readings, _, after = computer.step(inputs, state, durable=True)
    latest.stage(CycleOutput(inputs, readings, {each.meter: each for each in readings}, after))
    latest.release(1)

    def connect(unit=1):
        hosts.append(Host(station.enron_server.port, unit))
        return hosts[-1]

    async with serve_enron(station.enron_server, station.data_dir, latest):
        yield connect, encode.reading(latest.latest.meters["FE-101"])
        for host in hosts:
            host.client.close()


@pytest.fixture
def file(example):
    example.set("station", timezone="UTC", contract_hour=0)
    return example.set("enron_server", port=free_port(), units={"FE-101": 1, "FE-301": 7})


async def test_live_values_are_one_register_each_and_match_the_map(file):
    rows = csv.DictReader(io.StringIO(command("registers", file.write()).decode()))
    at = {(r["type"], r["name"]): int(r["register"]) for r in rows if r["meter"] == "FE-101"}
    async with served(file.load()) as (connect, reading):
        host = connect()
        assert await host.send(bytes.fromhex("03 1B59 0001")) == bytes.fromhex("03 04 42480000")
        assert await host.read(7001, 3) == approx([50, 6101.325, 10])
        flow = reading["values"]["standard_flow"]["value"]
        assert await host.read(at["float32", "standard_flow"], 1) == approx([flow])
        assert await host.read(at["float32", "date"], 2) == [11526, 80000]
        assert await host.read(at["float32", "bore_diameter"], 1) == [100]
        assert (await host.read(3001, 2, "H"), await host.read(5001, 1, "I")) == ([2, 0], [1])
        assert [await host.read(*each) for each in ((7001, 63), (7001, 0), (7018, 2), (1, 1))] == [
            3,
            3,
            2,
            2,
        ]
        assert await host.send(bytes.fromhex("06 1B5F 40200000")) == 1
        assert await host.send(bytes.fromhex("05 0021 FF00")) == 2
        assert await host.send(bytes.fromhex("05 0020 0001")) == 3
        assert await host.send(bytes.fromhex("05 0020 0000")) == bytes.fromhex("05 0020 0000")
        assert await connect(unit=2).read(7001, 1) == 11


async def test_archives_go_round_their_ring_and_are_read_above_index_125(file):
    file.set("enron_server", hourly_records=200, archive_items=["standard_volume", "flow_time"])
    imported(file, [wavering(row) for row in range(231)], step=3600)
    hours = having(journal(file.load()), meter="FE-101", period="hour")
    async with served(file.load()) as (connect, _):
        host = connect()
        assert await host.read(3002, 2, "H") == [30, 10]
        for index, hour in (
            (126, hours[125]),
            (200, hours[199]),
            (30, hours[229]),
            (31, hours[30]),
        ):
            month, day, clock = (int(hour["start"][at : at + 2]) for at in (5, 8, 11))
            volume = hour["quantities"]["standard_volume"]["value"]
            assert await host.read(702, index) == approx(
                [month * 1e4 + day * 100 + 26, clock * 1e4, volume, 3600]
            )
        assert (await host.read(701, 2))[::3] == [11626, 86400]
        assert [await host.read(*each) for each in ((701, 11), (702, 201), (702, 0))] == [
            [0] * 4,
            3,
            3,
        ]


async def test_events_come_until_they_are_acknowledged_and_a_restart_remembers(file):
    station, then = (
        file.set("enron_server", floats_from=6901).load(),
        microseconds("2004-12-03T18:37:07Z"),
    )
    changes = [
        {"key": f"meters.{name}.cone_diameter", "old": "4 in", "new": "2.5 in"}
        for name in ("FE-101", "FE-9")
    ]
    high = alarm_event(then, ("signal", "PT-101", "high"), "set")
    changed = event(then, "config_changed", "", changes=changes)
    append(station, Addition([changed, high, *[event(then, "new", "")] * 12]))
    async with served(station) as (connect, _):
        lost, host = connect(), connect()
        assert (await lost.send(READ_QUEUE))[:22] == bytes.fromhex(
            "03 F0 0201 1B5F 483366C0 47EAF800 40800000 40200000"
        )
        assert await host.send(ACKNOWLEDGE) == ACKNOWLEDGE  # It has read nothing yet.
        first = await host.events()
        assert (len(first), first[1][:4], first[2][:2]) == (
            12,
            (0x9000, 6902, 183707, 120304),
            (0x280, 7101),
        )
        await host.send(ACKNOWLEDGE)
        assert [len(await host.events()), len(await host.events())] == [2, 0]
        assert len(await connect(unit=7).events()) == 12
    async with served(station) as (connect, _):
        host = connect()
        assert len(await host.events()) == 2
        await host.send(ACKNOWLEDGE)
        assert await host.send(READ_QUEUE) == bytes.fromhex("03 00")
    assert len(journal(station)) == 15


async def test_abandoned_connections_lock_no_host_out(file):
    async with served(station := file.set("enron_server", swap_words=True).load()) as (connect, _):
        port = station.enron_server.port
        idle = [await asyncio.open_connection("127.0.0.1", port) for _ in range(MOST_CLIENTS + 1)]
        assert await connect().send(bytes.fromhex("03 1B59 0001")) == bytes.fromhex(
            "03 04 00004248"
        )
        assert await idle[0][0].read() == b""
        for _, writer in idle:
            writer.close()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"units": {"FE-11": 1}}, "units.FE-11: is no meter"),
        ({"units": {"FE-101": 1, "FE-102": 1}}, "two meters have one unit"),
        ({"hourly_archive": 7002}, "floats_from takes 300 registers, and hourly_archive"),
        ({"archive_items": ["volume"]}, "archive_items"),
    ],
)
def test_a_mistake_is_named(file, keys, words):
    with pytest.raises(InputError, match=words):
        file.set("enron_server", **keys).load()
