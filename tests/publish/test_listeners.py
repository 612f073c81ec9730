"""Clients that are many, idle or wrong."""

import asyncio
import resource
import socket
from contextlib import ExitStack

import pytest
import structlog

from flowd.daemon.supervision import log_limit
from flowd.publish import LatestReadings, listening
from flowd.publish.modbus import serve_modbus
from flowd.station import ModbusServerSettings
from tests.support.peers import PATIENCE, free_port, http_get, wait_until_ready

HEARTBEAT = bytes.fromhex("0007 0000 0006 ff 03 0000 0002")


def test_idle_clients_take_nothing_that_metering_needs(station, mosquitto, processes):
    meter_among_idle_clients(station, mosquitto, processes, clients_per_port=600)


@pytest.mark.long
def test_a_flood_of_idle_clients_costs_no_cycle(station, mosquitto, processes):
    status = meter_among_idle_clients(station, mosquitto, processes, clients_per_port=2000)
    assert status["missed_cycles"] == 0


def meter_among_idle_clients(station, mosquitto, processes, clients_per_port):
    """Returns the last status. The daemon may open fewer files than there are clients."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
    http, modbus = free_port(), free_port()
    station.set("http", port=http).set("modbus_server", port=modbus).set("station", cycle="1 s")
    scada, daemon = mosquitto.subscribe(), processes.flowd("run", station.write())
    resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, (1024, 1024))
    wait_until_ready(http)
    with ExitStack() as stack:

        def connect(port):
            return stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE))

        def is_served(client):
            client.sendall(HEARTBEAT)
            return client.recv(100).startswith(bytes.fromhex("0007 0000 0007 ff 03 04"))

        assert is_served(host := connect(modbus))
        for port in [http, modbus] * clients_per_port:
            connect(port)
        assert is_served(connect(modbus))
        assert is_served(host)
        assert http_get(http, "/healthz")[0] == 200
        processes.simulator(station.path)  # The devices come only now.
        scada.wait_for("FE-101/reading", quality="good")
    status = scada.payloads("status")[-1]
    assert daemon.stop() == 0
    assert len(daemon.logged("too many clients")) < 200
    return status


async def test_an_idle_client_is_dropped():
    async with listening("127.0.0.1", port := free_port(), asyncio.Protocol, idle_limit=0.05):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        assert await asyncio.wait_for(reader.read(), PATIENCE) == b""
        writer.close()


# The exceptions are those of the Modbus application protocol, sections 6.3 and 7.
@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("0006 00 03 0000 0002", "0003 00 83 06"),
        ("0006 07 04 0000 0002", "0003 07 84 06"),
        ("0006 01 03 0000 0002", "0003 01 83 0b"),
        ("0006 07 03 0000 007e", "0003 07 83 03"),
        ("0004 07 03 0000", "0003 07 83 03"),
        ("0007 07 03 0000 0002 00", "0003 07 83 03"),
        ("0002 07 11", "0003 07 91 01"),
        ("0002 07 83", "0003 07 83 01"),
        ("000a 07 14 07 06 0004 0001 0002", "0003 07 94 01"),
        ("0004 07 18 0064", "0003 07 98 01"),
        ("0005 07 2b 0e 01 00", "0003 07 ab 01"),
        ("0006 07 08 0000 1234", "0003 07 88 01"),
    ],
)
async def test_the_modbus_server_refuses_in_the_protocols_words(request_, reply):
    async with serve_modbus(
        ModbusServerSettings(port=(port := free_port()), unit=7), LatestReadings()
    ):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(bytes.fromhex(f"1234 0000 {request_}") * 2 + b"GET / HTTP/1.0\r\n\r\n")
        assert (
            await asyncio.wait_for(reader.read(), PATIENCE)
            == bytes.fromhex(f"1234 0000 {reply}") * 2
        )
        writer.close()


@pytest.mark.parametrize("header", ["0001 0006", "0000 0001", "0000 00ff"])
async def test_a_header_that_is_not_modbus_ends_the_connection(header):
    async with serve_modbus(ModbusServerSettings(port=(port := free_port())), LatestReadings()):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(bytes.fromhex(f"1234 {header} 01 03 0000 0002"))
        assert await asyncio.wait_for(reader.read(), PATIENCE) == b""
        writer.close()


def test_the_log_is_limited_for_each_message_and_says_what_it_left_out(monkeypatch):
    limit, now = log_limit.LogLimit(), 100.0
    monkeypatch.setattr(log_limit.time, "monotonic", lambda: now)
    with structlog.testing.capture_logs([limit]) as captured:
        for device in ["A"] * 50 + ["B"]:
            structlog.get_logger().warning("cannot read", device=device)
        now += 61
        structlog.get_logger().warning("cannot read", device="A")
    assert [entry["device"] for entry in captured] == ["A"] * 20 + ["B", "A"]
    assert captured[-1]["suppressed"] == 30
