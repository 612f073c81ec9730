"""An MQTT broker on loopback, and a link to it that can be cut."""

import asyncio
import os
import shutil
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from amqtt.broker import Broker

LOOPBACK = "127.0.0.1"


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[None]:
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    try:
        yield
    finally:
        await broker.shutdown()


@asynccontextmanager
async def best_broker(port: int, folder: Path) -> AsyncIterator[str]:
    """mosquitto if it is installed, and otherwise amqtt. Yields its name."""
    program = shutil.which("mosquitto", path=f"{os.getenv('PATH', '')}:/usr/sbin")
    if program is None:
        async with embedded_broker(port):
            yield "amqtt"
        return
    config = folder / "mosquitto.conf"
    config.write_text(
        f"listener {port} {LOOPBACK}\nallow_anonymous true\nlog_dest none\n"
        "max_queued_messages 0\nset_tcp_nodelay true\n"
    )
    process = await asyncio.create_subprocess_exec(program, "-c", config, process_group=0)
    try:
        await asyncio.wait_for(_until_listening(port), 30)
        yield "mosquitto"
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        await process.wait()


async def _until_listening(port: int) -> None:
    while True:
        with suppress(OSError):
            _, writer = await asyncio.open_connection(LOOPBACK, port)
            writer.close()
            return
        await asyncio.sleep(0.05)


class BrokerLink:
    """Carries the daemon's connections to the broker. Subscribers do not lose theirs with it."""

    def __init__(self, broker_port: int) -> None:
        self._broker_port = broker_port
        self._ends: set[asyncio.StreamWriter] = set()
        self._is_cut = False

    def cut(self) -> None:
        self._is_cut = True
        for end in self._ends:
            end.transport.abort()

    def restore(self) -> None:
        self._is_cut = False

    @asynccontextmanager
    async def listening(self, port: int) -> AsyncIterator[None]:
        async with await asyncio.start_server(self._carry, LOOPBACK, port):
            try:
                yield
            finally:
                self.cut()

    async def _carry(self, source: asyncio.StreamReader, back: asyncio.StreamWriter) -> None:
        if self._is_cut:
            back.close()
            return
        replies, onward = await asyncio.open_connection(LOOPBACK, self._broker_port)
        self._ends |= {back, onward}
        await asyncio.gather(_copy(source, onward), _copy(replies, back))
        self._ends -= {back, onward}


async def _copy(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while data := await source.read(2**16):
            sink.write(data)
            await sink.drain()
    sink.close()
