"""Brokers with rules and limits: mosquitto, and literal bytes for those that it cannot play."""

import asyncio
import signal
from contextlib import asynccontextmanager, closing, suppress

import pytest

from flowd.model import event
from flowd.soak import embedded_broker
from flowd.soak.broker import BrokerLink, Shape
from tests.support.delivery import gateway, until
from tests.support.peers import Mosquitto, free_port, wait_until

ACCEPTED = b"\x20\x02\x00\x00"


def started(processes, lines):
    broker = Mosquitto(processes).configure(lines)
    broker.start()
    return broker


def test_what_the_access_rules_refuse_raises_an_alarm_and_comes_later(station, processes):
    rules = "topic read #\ntopic write flowd/demo/status\ntopic write flowd/demo/event\n"
    (acl := station.folder / "acl").write_text(rules + "topic write flowd/demo/FE-201/#\n")
    broker = started(processes, f"acl_file {acl}")
    scada = broker.subscribe()
    processes.flowd("run", station.set("mqtt", port=broker.port).write())
    [alarm] = scada.wait_for("event", alarm="refused", state="set")
    assert "flowd/demo/FE-101/" in alarm["message"]
    assert "Not authorized" in alarm["message"]
    scada.wait_for("FE-201/reading", 8)
    status = scada.payloads("status")[-1]
    assert {"part": "broker", "alarm": "refused"} in status["alarms"]
    assert status["backlog"] > 0
    assert "Not authorized" in status["broker_problem"]

    acl.write_text("topic readwrite #\n")
    broker.process.send_signal(signal.SIGHUP)
    scada.wait_for("event", alarm="refused", state="clear")
    wait_until(lambda: {r["seq"] for r in scada.readings("FE-101")} >= set(range(1, 10)))


@pytest.mark.parametrize(
    ("limit", "qos"),
    [("retain_available false", 1), ("max_qos 0", 0), ("max_inflight_messages 1", 1)],
)
async def test_stated_limits_are_kept(example, processes, limit, qos):
    broker = started(processes, limit)
    scada = broker.subscribe()
    async with gateway(example.set("mqtt", port=broker.port).load()) as running:
        await running.cycles({}, {}, {})
        running.connect()
        await until(lambda: len(scada.readings("FE-301")) == 3)
        assert running.publishers.broker_problem is None
    assert {message.qos for message in scada.messages} == {qos}


@pytest.mark.parametrize(
    ("limit", "protocol", "cause"),
    [
        ("max_packet_size 4000", "auto", "above 4000 bytes"),
        ("message_size_limit 4000", "auto", "Packet too large"),
        ("max_packet_size 4000", "3.1.1", "ends the connection"),
    ],
)
async def test_a_message_that_is_too_large_stays_pending_and_blocks_nothing(
    example, processes, limit, protocol, cause
):
    broker = started(processes, limit)
    scada = broker.subscribe()
    async with gateway(example.set("mqtt", port=broker.port, protocol=protocol).load()) as running:

        def notes():
            return [each["message"] for each in scada.payloads("/event") if each["type"] == "note"]

        running.metering.note(event(0, "note", "long " * 1000))
        running.metering.note(event(0, "note", "short"))
        await running.cycles({})
        running.connect()
        await until(lambda: scada.payloads("/reading") and notes())
        assert cause in running.publishers.refused[f"flowd/{running.station.name}/event"]
        running.outbox.settle(float("inf"))
        assert running.outbox.pending().first_pending_entry == 2  # The first names the key.
    assert notes()[0] == "short"


@asynccontextmanager
async def literal_broker(answer_to_5):
    """It acknowledges nothing. Yields its port, and the version of each request to connect."""
    versions, writers = [], []

    async def serve(reader, writer):
        writers.append(writer)
        with closing(writer), suppress(OSError):
            versions.append((await reader.read(1000)).partition(b"MQTT")[2][0])
            writer.write(answer := answer_to_5 if versions[-1] == 5 else ACCEPTED)
            if answer:
                await reader.read()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], versions
        await until(lambda: all(writer.is_closing() for writer in writers))


@pytest.mark.parametrize(
    "answer",
    [b"\x20\x02\x00\x01", b"\x20\x02\x00\x05", b"\x20\x03\x00\x84\x00", b"", b"HTTP/1.1 400 Bad"],
)
async def test_a_broker_without_mqtt_5_gets_3_1_1_in_the_same_attempt(example, logs, answer):
    async with (
        literal_broker(answer) as (port, versions),
        gateway(example.set("mqtt", port=port, keepalive="1 h").load()) as running,
    ):
        running.connect()
        await until(lambda: running.publishers.broker_problem is None, 20)
    assert versions == [5, 4]
    assert [entry["event"] for entry in logs] == ["connected to the broker"]


async def test_a_broker_that_ignores_mqtt_5_soon_gets_3_1_1(example, monkeypatch):
    """amqtt misreads the CONNECT, and waits for more of it."""
    monkeypatch.setattr("flowd.mqtt.connector._PROBE_TIMEOUT", 1.0)
    station = example.set("mqtt", port=(port := free_port()), keepalive="1 h").load()
    async with embedded_broker(port), gateway(station) as running:
        running.connect()
        await until(lambda: running.publishers.broker_problem is None, 20)


async def test_a_late_answer_does_not_cost_mqtt_5(example, mosquitto, monkeypatch, logs):
    monkeypatch.setattr("flowd.mqtt.connector._PROBE_TIMEOUT", 0.1)
    link = BrokerLink(mosquitto.port, Shape(delay=0.4))
    station = example.set("mqtt", port=(port := free_port())).load()
    async with link.listening(port), gateway(station) as running:
        running.connect()
        await until(lambda: running.publishers.broker_problem is None)
    assert [entry["protocol"] for entry in logs] == ["5"]


async def test_a_wrong_password_is_not_tried_again_in_3_1_1(example):
    async with (
        literal_broker(b"\x20\x03\x00\x86\x00") as (port, versions),
        gateway(example.set("mqtt", port=port).load()) as running,
    ):
        running.connect()
        await until(lambda: "password" in running.publishers.broker_problem)
    assert set(versions) == {5}


async def test_what_is_not_acknowledged_stays_pending(example):
    async with (
        literal_broker(b"\x20\x03\x00\x00\x00") as (port, _),
        gateway(example.set("mqtt", port=port).load()) as running,
    ):
        running.connect()
        await running.cycles({})
        await until(lambda: not running.outbox.to_json.current)
        running.outbox.settle(float("inf"))
        assert running.outbox.pending().pending_cycles == ((1, 1),)


async def test_the_name_prefix_qos_and_retaining_can_be_set(example, mosquitto):
    keys = {"client_id": "gate 7", "topic_prefix": "plant/gas", "qos": 0, "retain": False}
    scada = mosquitto.subscribe("#")
    station = example.set("mqtt", port=mosquitto.port, keepalive="2 min", **keys).load()
    async with gateway(station) as running:
        running.connect()
        await running.cycles({})
        await until(lambda: scada.payloads("FE-301/reading"))
        late = mosquitto.subscribe("#")
        await running.cycles({})
        await until(lambda: late.payloads("FE-301/reading"))
    assert "as gate 7 (p5, c1, k120" in mosquitto.process.output
    assert all(m.topic.startswith(f"plant/gas/{station.name}/") for m in scada.messages)
    assert {(message.qos, message.retain) for message in late.messages} == {(0, False)}
