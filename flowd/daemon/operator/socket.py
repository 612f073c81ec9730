"""Listens for the operator's commands. `operator_client` describes what is said.

It is a Unix socket that only flowd's own user and root may open, so nothing on the network can
change the measurement. Requests are read a short line at a time, so none can hold up a cycle.
"""

import asyncio
import json
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import structlog

from flowd.errors import InputError
from flowd.model import Payload, to_json
from flowd.operator_client import SOCKET_NAME, NoAnswerError, socket_address

Answerer: TypeAlias = Callable[[Payload, list[Payload]], Awaitable[Payload]]
"""Takes a request and its items. It refuses by raising InputError."""

MOST_CLIENTS = 16
MOST_ITEMS = 10_000
_LONGEST_LINE = 2 * 1024**2
_LARGEST_REQUEST = 32 * 1024**2
_DEEPEST, _LARGEST_INTEGER, _LARGEST_NUMBER = 32, 2**63 - 1, 1e100
_IDLE_LIMIT = 20.0  # Seconds to send a whole request, and again to take its answer.
_CHECK_EVERY = 1.0
_log = structlog.get_logger()


@asynccontextmanager
async def operator_socket(folder: Path, answer: Answerer) -> AsyncIterator[None]:
    """If it cannot listen, metering goes on, and it keeps trying."""
    listener = _Listener(folder, answer)
    listener.listen()
    watching = asyncio.create_task(listener.keep_listening())
    try:
        yield
    finally:
        watching.cancel()
        await listener.close()


class _Listener:
    def __init__(self, folder: Path, answer: Answerer) -> None:
        self._folder, self._path, self._answer = folder, folder / SOCKET_NAME, answer
        self._server: socket.socket | None = None
        self._file: os.stat_result | None = None
        self._problem = ""
        self._clients: set[asyncio.Task[None]] = set()
        self._unheard: dict[asyncio.Task[None], None] = {}
        """Those that have not sent their whole request, the oldest first."""

    def listen(self) -> None:
        self._stop_listening()
        server = socket.socket(socket.AF_UNIX)
        try:
            with socket_address(self._folder) as address:
                if not _is_served(address):
                    self._path.unlink(missing_ok=True)  # A killed daemon leaves its own behind.
                server.bind(address)
            self._path.chmod(0o600)  # Nobody can connect before `listen`.
            self._file = self._path.stat()
            server.listen()
        except OSError as error:
            server.close()
            if self._problem != str(error):
                self._problem = str(error)
                _log.warning("cannot take commands", socket=str(self._path), reason=self._problem)
            return
        server.setblocking(False)
        self._server, self._problem = server, ""
        asyncio.get_running_loop().add_reader(server, self._accept, server)

    async def keep_listening(self) -> None:
        """The socket may be deleted, or moved away with its folder."""
        while True:
            await asyncio.sleep(_CHECK_EVERY)
            if not (self._server and self._is_in_place()):
                self.listen()

    async def close(self) -> None:
        if self._server and self._is_in_place():
            with suppress(OSError):
                self._path.unlink()
        self._stop_listening()
        if self._clients:
            await asyncio.wait(self._clients, timeout=0.1)  # For answers that are on their way.
        for client in self._clients:
            client.cancel()
        await asyncio.gather(*self._clients, return_exceptions=True)

    def _stop_listening(self) -> None:
        if self._server:
            asyncio.get_running_loop().remove_reader(self._server)
            self._server.close()
            self._server = None

    def _is_in_place(self) -> bool:
        try:
            return self._file is not None and os.path.samestat(self._file, self._path.stat())
        except OSError:
            return False

    def _accept(self, server: socket.socket) -> None:
        try:
            connection, _ = server.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError:  # Out of descriptors. Listening on would spin, so it begins again later.
            self._stop_listening()
            return
        if len(self._clients) >= MOST_CLIENTS:
            if not self._unheard:
                with connection, suppress(OSError):
                    refusal = {"problems": ["flowd is busy with other commands; try again"]}
                    connection.send(to_json(refusal).encode() + b"\n")
                return
            oldest = next(iter(self._unheard))
            del self._unheard[oldest]
            oldest.cancel()
        client = asyncio.create_task(self._serve(connection))
        self._clients.add(client)
        self._unheard[client] = None

        def forget(_: object) -> None:
            self._clients.discard(client)
            self._unheard.pop(client, None)
            connection.close()

        client.add_done_callback(forget)

    async def _serve(self, connection: socket.socket) -> None:
        with suppress(OSError):  # It has gone, or has been idle for too long.
            reader, writer = await asyncio.open_unix_connection(
                sock=connection, limit=_LONGEST_LINE
            )
            try:
                writer.transport.set_write_buffer_limits(0)
                writer.write(to_json(await self._answer_to(reader)).encode() + b"\n")
                await asyncio.wait_for(writer.drain(), _IDLE_LIMIT)
            finally:
                writer.transport.abort()

    async def _answer_to(self, reader: asyncio.StreamReader) -> Payload:
        try:
            request, *items = await asyncio.wait_for(_read_request(reader), _IDLE_LIMIT)
            self._unheard.pop(asyncio.current_task(), None)  # type: ignore[arg-type]
            return await self._answer(request, items)
        except InputError as error:
            return {"problems": error.messages, "undecided": isinstance(error, NoAnswerError)}
        except OSError:
            raise
        except Exception as error:  # No request may end the metering, whatever it sets off.
            _log.exception("a command has failed")
            return {"problems": [f"flowd failed at this request ({error!r}); see its log"]}


def _is_served(address: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(address) == 0


async def _read_request(reader: asyncio.StreamReader) -> list[Payload]:
    lines: list[Payload] = []
    size = count = 0
    while len(lines) <= count:
        try:
            line = await reader.readuntil()
            lines.append(_parsed(line, f"line {len(lines) + 1} of the request"))
        except asyncio.LimitOverrunError:
            raise InputError(f"a line of the request is over {_LONGEST_LINE} bytes") from None
        except (EOFError, ValueError, TypeError, RecursionError):
            raise InputError(f"line {len(lines) + 1} of the request is no JSON object") from None
        size, count = size + len(line), lines[0].get("items", 0)
        if type(count) is not int or not 0 <= count <= MOST_ITEMS or size > _LARGEST_REQUEST:
            raise InputError(
                f"a request may have {MOST_ITEMS:,} items and {_LARGEST_REQUEST // 1024**2} MiB; "
                "do it in parts, such as one meter or one month at a time"
            )
        await asyncio.sleep(0)  # Lines that have arrived already would keep a cycle waiting.
    return lines


def _parsed(line: bytes, place: str) -> Payload:
    """Python's JSON takes more than the journal, a broker's clients and a fleet's database do."""

    def number(text: str) -> float:
        value = int(text) if text.lstrip("-").isdigit() else float(text)
        if not abs(value) <= (_LARGEST_INTEGER if isinstance(value, int) else _LARGEST_NUMBER):
            raise InputError(f"{place} has {text[:30]}, which is too large or is no number")
        return value

    found = dict(**json.loads(line, parse_int=number, parse_float=number, parse_constant=number))
    level: list[object] = [found]
    for _ in range(_DEEPEST):
        nests = (each for each in level if isinstance(each, dict | list))
        level = [v for each in nests for v in (each.values() if isinstance(each, dict) else each)]
    if level:
        raise InputError(f"{place} has objects or lists over {_DEEPEST} deep")
    try:
        json.dumps(found, ensure_ascii=False).encode()
    except UnicodeError:
        raise InputError(f"{place} has text that is not Unicode") from None
    return found
