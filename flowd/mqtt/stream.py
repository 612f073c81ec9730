"""A connected socket, plain or with TLS, on the event loop. asyncio's own takes no TLS socket."""

import asyncio
import socket
import ssl
from collections.abc import Callable

_NOT_NOW = BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError
_MOST_AT_ONCE = 256 * 1024


class SocketStream:
    """All that is written in one turn of the loop goes out together."""

    def __init__(self, connected: socket.socket, receive: Callable[[bytes], None]) -> None:
        """`receive` is given no bytes when the connection has ended."""
        connected.setblocking(False)
        self._socket, self._descriptor, self._receive = connected, connected.fileno(), receive
        self._loop, self._unsent = asyncio.get_running_loop(), bytearray()
        self._is_open, self._is_blocked = True, False
        self.resume_reading()

    def write(self, data: bytes) -> None:
        if data and not self._unsent:
            self._loop.call_soon(self.flush)
        self._unsent += data

    def flush(self) -> None:
        """As much as the socket takes now. The rest follows."""
        if not self._is_open:
            return
        try:
            while self._unsent:
                del self._unsent[: self._socket.send(self._unsent[:_MOST_AT_ONCE])]
        except _NOT_NOW:
            pass
        except OSError:  # Reading finds the end, and before it the broker's last words.
            self._unsent.clear()
        if self._unsent and not self._is_blocked:
            self._loop.add_writer(self._descriptor, self.flush)
        elif self._is_blocked and not self._unsent:
            self._loop.remove_writer(self._descriptor)
        self._is_blocked = bool(self._unsent)

    def pause_reading(self) -> None:
        if self._is_open:
            self._loop.remove_reader(self._descriptor)

    def resume_reading(self) -> None:
        if self._is_open:
            self._loop.add_reader(self._descriptor, self._read)

    def close(self) -> None:
        if self._is_open:
            self.pause_reading()
            self._loop.remove_writer(self._descriptor)
            self._is_open = False
            self._socket.close()

    def _read(self) -> None:
        # The size exceeds a record of TLS, so nothing stays decrypted where the loop cannot see it.
        try:
            data = self._socket.recv(_MOST_AT_ONCE)
        except _NOT_NOW:
            return
        except OSError:
            data = b""
        if not data:
            self.close()
        self._receive(data)
