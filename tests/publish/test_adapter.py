"""The hooks into aiomqtt and paho, against literal bytes as the OASIS standards lay them out.

The hooks are private names of those libraries. If an upgrade changes one, a test here fails.
"""

import asyncio
import inspect
import socket
from contextlib import asynccontextmanager, closing

import aiomqtt
import pytest

from flowd.mqtt import BrokerError, Failure, MqttClient, Received, Will, adapter
from flowd.mqtt.adapter import Adapter, ConnectOptions
from tests.support.delivery import until
from tests.support.peers import PATIENCE

PLAIN = ConnectOptions("id", None, None, None, 3600, qos=1, retain=True, mqtt5=True)
ACCEPTED = "2003 000000"


class Broker:
    """The other end of a client's socket. Bytes are written in hexadecimal."""

    def __init__(self, end):
        self.end = end
        end.setblocking(False)

    def send(self, text):
        self.end.sendall(bytes.fromhex(text))

    async def read(self, size):
        """Fewer bytes only if the connection has ended."""
        data = b""
        while len(data) < size and (
            more := await asyncio.get_running_loop().sock_recv(self.end, size - len(data))
        ):
            data += more
        return data

    async def expect(self, text):
        expected = bytes.fromhex(text)
        assert await self.read(len(expected)) == expected


@asynccontextmanager
async def connection(options=PLAIN, connack=ACCEPTED):
    """Yields the client and the broker. No callback of the loop may raise meanwhile."""
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))
    ours, theirs = socket.socketpair()
    client = MqttClient(ours, options, PATIENCE, asyncio.Event())
    async with asyncio.timeout(PATIENCE):
        with theirs, closing(client):
            broker = Broker(theirs)
            broker.send(connack)
            opening = asyncio.create_task(client.open())
            header = await broker.read(2)
            broker.connect = header + await broker.read(header[1])
            await opening
            yield client, broker
        await until(lambda: ours.fileno() == -1)
    assert errors == []


@pytest.mark.parametrize("name", ["_on_connect", "_on_disconnect", "_on_message", "_misc_loop"])
def test_each_override_still_overrides(name):
    own, theirs = (inspect.signature(vars(each)[name]) for each in (Adapter, aiomqtt.Client))
    assert list(own.parameters) == list(theirs.parameters)


async def test_a_connect_of_3_1_1_with_a_will_and_a_password():
    options = ConnectOptions("id", "u", "p", Will("t", "bye", True), 10, 1, True, mqtt5=False)
    async with connection(options, "2002 0000") as (_, broker):
        assert broker.connect == bytes.fromhex(
            "101c 00044d515454 04 ee 000a 00026964 000174 0003627965 000175 000170"
        )


@pytest.mark.parametrize(
    ("mqtt5", "connect", "connack"),
    [
        (True, "1017 00044d515454 05 00 000a 08 11ffffffff 212710 00026964", "2003 010000"),
        (False, "100e 00044d515454 04 00 000a 00026964", "2002 0100"),
    ],
)
async def test_a_connect_that_keeps_its_session(mqtt5, connect, connack):
    options = PLAIN._replace(keepalive=10, mqtt5=mqtt5, session_window=10_000)
    async with connection(options, connack) as (client, broker):
        assert broker.connect == bytes.fromhex(connect)
        assert client.has_session


async def test_the_brokers_limits_are_taken():
    limits = "2500 13003c 2700000fa0 210002"
    async with connection(connack=f"2010 0000 0d {limits}") as (client, broker):
        assert (client.retain, client.keepalive, client.largest_packet) == (False, 60, 4000)
        for packet_id in ("0001", "0002"):
            assert client.has_room
            client.publish("t", "a", retain=True)
            await broker.expect(f"3207 000174 {packet_id} 00 61")
        assert not client.has_room


async def test_each_message_gets_its_own_reason_even_one_that_no_puback_should_have():
    outcomes = {}
    async with connection() as (client, broker):
        for number in range(1, 6):
            client.publish("t", "a", lambda why, number=number: outcomes.update({number: why}))
        broker.send("4003 0002 87  4002 0001  4003 0003 10  4003 0004 95  4004 0005 fe 00")
        await client.until_answered()
        client.check()
    refused = {2: "Not authorized", 4: "Packet too large", 5: "reason code 254"}
    assert outcomes == {1: None, 3: None} | refused


async def test_an_id_that_is_still_in_use_is_passed_over():
    async with connection() as (client, broker):
        client.publish("t", "a")
        client._adapter._client._last_mid = 0xFFFF
        client.publish("t", "b")
        await broker.expect("3207 000174 0001 00 61  3207 000174 0002 00 62")


async def test_qos_0_counts_as_read_only_when_a_later_ping_is_answered():
    outcomes = []
    async with connection() as (client, broker):
        client.publish("t", "a", outcomes.append, qos=0)
        await broker.expect("3005 000174 00 61  c000")
        assert outcomes == []
        broker.send("d000")
        await client.until_answered()
    assert outcomes == [None]


async def test_the_brokers_last_answers_are_read_although_sending_fails():
    outcomes = []
    async with connection() as (client, broker):
        client.publish("t", "a", outcomes.append)
        await broker.read(9)
        client.set_reading(False)
        broker.send("4003 0001 97  e001 8e")
        broker.end.close()
        client.publish("t", "b", outcomes.append)
        await until(lambda: not client._adapter._client.want_write())
        client.set_reading(True)
        with pytest.raises(BrokerError, match="ended the connection: Session taken over") as raised:
            await client.until_answered()
    assert (outcomes, raised.value.code) == (["Quota exceeded"], 0x8E)


@pytest.mark.parametrize("step", [1, 5, 200])
async def test_messages_may_be_cut_anywhere_and_only_the_start_of_a_huge_one_is_kept(
    monkeypatch, step
):
    monkeypatch.setattr(adapter, "LARGEST_BODY", 8)
    stream = bytes.fromhex("330a 000174 0007 020101 6869  3044 0001ff 00") + bytes(64)
    async with connection() as (client, broker):
        for start in range(0, len(stream), step):
            broker.send(stream[start : start + step].hex())
            await asyncio.sleep(0)
        await client.until(lambda: len(client._inbox) == 2)
        assert client.take_messages() == [
            Received("t", b"hi", 2, 7, is_retained=True),
            Received("\N{REPLACEMENT CHARACTER}", bytes(8), 64, 0),
        ]


async def test_a_message_is_acknowledged_only_when_its_taker_says_so():
    async with connection() as (client, broker):
        broker.send("3207 000174 0007 00 61  3005 000174 00 62")
        await client.until(lambda: len(client._inbox) == 2)
        client.when_read(lambda: None)
        await broker.expect("c000")
        client.acknowledge(client.take_messages())
        client.when_read(lambda: None)
        await broker.expect("4002 0007  c000")


async def test_nothing_is_read_during_a_pause():
    async with connection() as (client, broker):
        for is_wanted in (False, True, False):
            client.set_reading(is_wanted)
        await asyncio.sleep(0)
        broker.send("3005 000174 00 62")
        client.when_read(lambda: None)
        await broker.expect("c000")
        assert client.take_messages() == []
        client.set_reading(True)
        assert (await until(client.take_messages))[0].payload == b"b"


async def test_a_refused_subscription_is_named_and_a_lost_one_is_not_waited_for():
    async with connection() as (client, broker):
        subscribing = asyncio.create_task(client.subscribe(["a", "b"]))
        await broker.expect("820b 0001 00 00016101 00016201")
        broker.send("9005 0001 00 01 87")
        assert await subscribing == {"b": "Not authorized"}
        broker.end.close()
        with pytest.raises(BrokerError, match="closed"):
            await client.subscribe(["c"])


async def test_only_an_orderly_end_sends_disconnect_and_so_withdraws_the_will():
    async with connection() as (client, broker):
        await client.disconnect()
        assert await broker.read(3) == b"\xe0\x00"
    async with connection() as (client, broker):
        client.publish("t", "a")
        client.close()
        assert await broker.read(1) == b""


async def test_a_server_of_another_kind_is_known_by_its_first_byte():
    with pytest.raises(BrokerError, match="not MQTT") as raised:
        async with connection(connack=b"SSH-2.0".hex()):
            pass
    assert raised.value.failure is Failure.UNANSWERED


async def test_a_length_of_five_bytes_is_no_mqtt():
    async with connection() as (client, broker):
        broker.send("30 ffffffff01")
        with pytest.raises(BrokerError, match="not MQTT") as raised:
            await client.until(lambda: False)
    assert raised.value.failure is Failure.CLOSED
