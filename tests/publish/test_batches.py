"""Against a broker of literal bytes, which acknowledges what the test tells it to."""

import asyncio
from contextlib import asynccontextmanager, closing

import aiomqtt
import pytest

from flowd.publish import connection
from flowd.publish.outbox import Publication

BATCH = [Publication("t", str(number)) for number in range(3)]


@asynccontextmanager
async def client_of_a_broker_that_acknowledges(*places):
    async def packet(reader):
        _, length = await reader.readexactly(2)
        return await reader.readexactly(length)

    async def serve(reader, writer):
        with closing(writer):
            await packet(reader)
            writer.write(b"\x20\x02\x00\x00")
            identifiers = [(await packet(reader))[3:5] for _ in BATCH]
            for place in places:
                writer.write(b"\x40\x02" + identifiers[place])
                await asyncio.sleep(0.02)
            await reader.read()
        served.set()

    served = asyncio.Event()
    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        async with aiomqtt.Client(*server.sockets[0].getsockname()) as client:
            yield client
        await served.wait()


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
async def test_a_batch_is_done_when_all_of_it_is_acknowledged_in_any_order(order):
    async with client_of_a_broker_that_acknowledges(*order) as client:
        await connection.publish_all(client, BATCH)
        assert not client._client._out_messages


async def test_the_last_acknowledgement_does_not_stand_for_the_others(monkeypatch):
    monkeypatch.setattr(connection, "_TIMEOUT", 0.2)
    async with client_of_a_broker_that_acknowledges(0, 2) as client:
        with pytest.raises(aiomqtt.MqttError, match="timed out"):
            await connection.publish_all(client, BATCH)
