"""An MQTT broker on loopback, and a link to it that can be slowed and cut."""

import asyncio
import os
import shutil
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from amqtt.broker import Broker

LOOPBACK = "127.0.0.1"
_SEGMENT = 1400  # Bytes in a packet of a mobile network.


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


class Shape(NamedTuple):
    rate: float | None = None
    """Bits a second in each direction, which all connections share."""
    delay: float = 0.0
    """Seconds, in each direction."""
    lifetime: float | None = None
    """Each connection is dropped after so many seconds."""


class _Direction:
    def __init__(self) -> None:
        self.bytes = self.packets = 0
        self.free_at = 0.0


class BrokerLink:
    """Carries the daemon's connections to the broker. Subscribers do not lose theirs with it."""

    def __init__(self, broker_port: int, shape: Shape | None = None) -> None:
        self.shape = self._usual_shape = shape or Shape()
        self.up, self.down, self.connections = _Direction(), _Direction(), 0
        self._broker_port = broker_port
        self._ends: set[asyncio.StreamWriter] = set()
        self._half_open: set[asyncio.StreamWriter] = set()
        self._carriers: set[asyncio.Task[None]] = set()
        self._is_cut = self._is_silent = False

    def cut(self) -> None:
        """Both ends are told, and what is on its way is lost."""
        self._is_cut = True
        for carrier in self._carriers:
            carrier.cancel()

    def silence(self) -> None:
        """Neither end is told, and these connections never carry anything again."""
        self._is_silent = True
        self._half_open |= self._ends

    def reshape(self, shape: Shape) -> None:
        """A lifetime ends the present connections at once."""
        if shape.lifetime:
            self.cut()
        self.shape, self._is_cut = shape, False

    def restore(self) -> None:
        self._is_cut, self._is_silent, self.shape = False, False, self._usual_shape

    @asynccontextmanager
    async def listening(self, port: int) -> AsyncIterator[None]:
        async with await asyncio.start_server(self._accept, LOOPBACK, port):
            try:
                yield
            finally:
                self.cut()
                await asyncio.gather(*self._carriers, return_exceptions=True)

    def _accept(self, source: asyncio.StreamReader, back: asyncio.StreamWriter) -> None:
        if self._is_cut or self._is_silent:
            back.close()
            return
        self.connections += 1
        self._carriers.add(carrier := asyncio.create_task(self._carry(source, back)))
        carrier.add_done_callback(self._carriers.remove)
        carrier.add_done_callback(lambda _: back.transport.abort())

    async def _carry(self, source: asyncio.StreamReader, back: asyncio.StreamWriter) -> None:
        with suppress(OSError):  # That includes the end of its lifetime.
            replies, onward = await asyncio.open_connection(LOOPBACK, self._broker_port)
            self._ends |= {back, onward}
            try:
                async with asyncio.timeout(self.shape.lifetime), asyncio.TaskGroup() as tasks:
                    for start, way, end in ((source, self.up, onward), (replies, self.down, back)):
                        queue = asyncio.Queue[tuple[float, bytes]](1000)
                        tasks.create_task(self._take(start, way, queue))
                        tasks.create_task(self._give(queue, end))
            finally:
                onward.transport.abort()
                self._ends -= {back, onward}
                self._half_open -= {back, onward}

    async def _take(
        self,
        source: asyncio.StreamReader,
        way: _Direction,
        queue: asyncio.Queue[tuple[float, bytes]],
    ) -> None:
        with suppress(OSError):
            while data := await source.read(_SEGMENT if self.shape.rate else 2**16):
                way.bytes += len(data)
                way.packets += -(-len(data) // _SEGMENT)
                if rate := self.shape.rate:
                    way.free_at = max(way.free_at, time.monotonic()) + 8 * len(data) / rate
                    await asyncio.sleep(way.free_at - time.monotonic())
                await queue.put((time.monotonic() + self.shape.delay, data))
        await queue.put((time.monotonic() + self.shape.delay, b""))

    async def _give(
        self, queue: asyncio.Queue[tuple[float, bytes]], sink: asyncio.StreamWriter
    ) -> None:
        data = b"start"
        while data:
            due, data = await queue.get()
            if (wait := due - time.monotonic()) > 0:
                await asyncio.sleep(wait)
            if sink not in self._half_open and not sink.is_closing():
                with suppress(OSError):
                    sink.write(data)
                    await sink.drain()
        if sink not in self._half_open:
            sink.close()
