"""Through a link that is slow, late, half-open or dropping, to mosquitto."""

import asyncio
import socket
import threading

import pytest

from flowd.mqtt import BrokerBackoff, BrokerError, Failure
from flowd.mqtt.failures import FOR_A_STATION
from flowd.soak.broker import BrokerLink, Shape
from tests.support.delivery import gateway, until
from tests.support.ledger import journal
from tests.support.peers import free_port


async def test_a_days_records_cross_a_slow_link_that_drops_and_come_before_readings(
    example, mosquitto, monkeypatch
):
    """9.6 kbit/s, 2 s of delay and a cut each 30 s, forty times as fast."""
    monkeypatch.setattr("flowd.mqtt.failures._LASTING", 10 / 40)
    scada, link = mosquitto.subscribe(), BrokerLink(mosquitto.port, Shape(384_000, 0.05, 0.75))
    station = example.set("mqtt", port=(port := free_port())).load()
    async with link.listening(port), gateway(station) as running:
        await running.cycles(*({"elapsed": 3600 * hour} for hour in range(25)))
        owed = {entry["hash"] for entry in journal(station)}
        assert len(owed) > 24 * len(station.meters)
        running.connect()
        await until(lambda: scada.payloads("/reading", "/backlog"))
        first = next(i for i, m in enumerate(scada.messages) if m.topic.endswith("/reading"))
    assert {e["hash"] for e in scada.payloads("/record", "/event")[:first]} == owed
    assert link.connections > 2


async def test_catching_up_does_not_cost_the_connection(example, mosquitto):
    """The backlog takes the link several keep-alives, and a new reading overtakes it."""
    scada, link = mosquitto.subscribe(), BrokerLink(mosquitto.port, Shape(160_000))
    station = example.set("mqtt", port=(port := free_port()), keepalive="2 s").load()
    async with link.listening(port), gateway(station) as running:
        await running.cycles(*[{}] * 20)
        running.connect()
        await until(lambda: scada.payloads("/backlog"))
        await running.cycles({})
        before = len(scada.readings("FE-301"))
        await until(lambda: len(scada.readings("FE-301")) == 21)
    assert [reading["seq"] for reading in scada.readings("FE-301")].index(21) < before + 10
    assert link.connections == 1


async def test_a_half_open_connection_is_noticed_and_loses_nothing(example, mosquitto):
    scada, link = mosquitto.subscribe(), BrokerLink(mosquitto.port)
    station = example.set("mqtt", port=(port := free_port()), keepalive="1 s").load()
    async with link.listening(port), gateway(station) as running:
        running.connect()
        await running.cycles({})
        await until(lambda: scada.readings("FE-101"))
        link.silence()
        link.restore()
        await running.cycles({}, {})
        await until(lambda: {r["seq"] for r in scada.readings("FE-101")} == {1, 2, 3})
    assert link.connections > 1


async def test_a_name_look_up_that_hangs_takes_none_of_the_shared_threads(example, monkeypatch):
    asking, answer = [], threading.Event()

    def look_up(*_):
        asking.append(threading.current_thread().name)
        answer.wait()
        raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    async with gateway(example.set("mqtt", host="broker.invalid").load()) as running:
        running.connect()
        await until(lambda: asking)
        await running.cycles({})
        answer.set()
        await until(lambda: "name resolution" in running.publishers.broker_problem)
    await asyncio.sleep(0)
    assert set(asking) == {"broker"}


@pytest.mark.parametrize(
    ("failure", "most_a_day"),
    [(Failure.REFUSED, 450), (Failure.CLOSED, 2000), (Failure.UNREACHABLE, 12_000)],
)
def test_failing_grows_rare_until_a_connection_has_lasted(failure, most_a_day):
    backoff, error, delays = (
        BrokerBackoff(tls=True, publish_period=None),
        BrokerError(failure, ""),
        [],
    )
    while sum(delays) < 86_400:
        delays += [backoff.after(error, lasted=2.0) for _ in range(10)]
    assert len(set(delays)) == len(delays) < most_a_day
    assert ("mqtt.client_id" in backoff.explain(error, FOR_A_STATION)) == (
        failure is Failure.CLOSED
    )
    assert backoff.after(error, lasted=60.0) < 1
