"""A Modbus slave in literal bytes, which misbehaves on request."""

import asyncio
import struct
import time
from contextlib import asynccontextmanager, suppress


def crc(frame):
    remainder = 0xFFFF
    for byte in frame:
        remainder ^= byte
        for _ in range(8):
            remainder = (remainder >> 1) ^ (0xA001 if remainder & 1 else 0)
    return struct.pack("<H", remainder)


class Slave:
    """Answers for every unit, one request at a time. Addresses that it lacks are refused."""

    def __init__(self, registers, rtu=False):
        self.registers = registers
        self.rtu = rtu
        self.requests = []  # Unit, function, address, count.
        self.silences = []  # From each reply to the next request.
        self.silent_units = set()
        self.delays = {}  # By address.
        self.most_registers = 125
        self.port = 0
        self._replied_at = None

    @property
    def url(self):
        return f"{'rtu+tcp' if self.rtu else 'tcp'}://127.0.0.1:{self.port}"

    @asynccontextmanager
    async def listening(self):
        sessions = []

        def accept(reader, writer):
            sessions.append((asyncio.create_task(self.talk(reader, writer.write)), writer))

        async with await asyncio.start_server(accept, "127.0.0.1", self.port) as server:
            self.port = server.sockets[0].getsockname()[1]
            try:
                yield self
            finally:
                for task, writer in sessions:
                    task.cancel()
                    writer.close()

    async def talk(self, reader, send):
        with suppress(asyncio.IncompleteReadError, OSError):
            while True:
                frame = await reader.readexactly(8 if self.rtu else 12)
                if self._replied_at:
                    self.silences.append(time.monotonic() - self._replied_at)
                request = struct.unpack(">BBHH", frame[:6] if self.rtu else frame[6:])
                self.requests.append(request)
                if request[0] not in self.silent_units:
                    await asyncio.sleep(self.delays.get(request[2], 0))
                    reply = self._reply(*request)
                    self._replied_at = time.monotonic()
                    header = frame[:4] + struct.pack(">H", len(reply))
                    send(reply + crc(reply) if self.rtu else header + reply)

    def _reply(self, unit, function, address, count):
        wanted = range(address, address + min(count, self.most_registers))
        if not self.registers.keys() >= set(wanted):
            return bytes([unit, function | 0x80, 2])
        words = [self.registers[each] for each in wanted]
        return bytes([unit, function, 2 * len(words)]) + struct.pack(f">{len(words)}H", *words)
