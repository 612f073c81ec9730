"""Asks the running daemon something, through the Unix socket in its data directory.

A connection carries one request and its answer, as lines of JSON. The request is an object that
names it under `request`, and then as many more objects as its `items` says. The answer is an
object, with `problems` if the request was refused.
"""

import json
import os
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from flowd.errors import FieldName, InputError, Message

SOCKET_NAME = "operator.sock"
LONGEST_FREEZE = 7 * 86400.0
_LONGEST_ADDRESS = 103  # Bytes. Linux takes 107, and the BSDs this.


class NotRunningError(InputError):
    """No daemon listens there, so the request has changed nothing."""


class NoAnswerError(InputError):
    """The request was sent, and may or may not have been carried out."""


@contextmanager
def socket_address(folder: Path) -> Iterator[str]:
    """The socket's path, or a short way to it if that is too long for an address."""
    path = folder / SOCKET_NAME
    if len(os.fsencode(path)) <= _LONGEST_ADDRESS:
        yield str(path)
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET_NAME}"
    finally:
        os.close(descriptor)


def ask(
    data_dir: Path,
    request: str,
    items: Sequence[Mapping[str, Any]] = (),
    *,
    timeout: float = 60.0,
    **fields: object,
) -> dict[str, Any]:
    """The daemon's answer. A refusal is an InputError with its reasons, and changes nothing."""
    lines = [{"request": request, "items": len(items), **fields}, *items]
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(timeout)
        _connect(connection, data_dir)
        try:
            with suppress(ConnectionError):  # A refusal may come before all is sent.
                for line in lines:
                    connection.sendall(json.dumps(line).encode() + b"\n")
            with connection.makefile("rb") as stream:
                answer: dict[str, Any] = json.loads(stream.readline())
        except (OSError, ValueError) as error:
            silent = isinstance(error, TimeoutError)
            raise NoAnswerError(
                f"flowd {f'gave no answer in {timeout:g} s' if silent else 'hung up unanswered'}; "
                "`flowd events` shows whether anything was changed"
            ) from None
    if "problems" in answer:
        refusal = NoAnswerError if answer.get("undecided") else InputError
        raise refusal(*map(_message, answer["problems"]))
    return answer


def _message(sent: str | list[Any]) -> Message:
    """JSON has made lists of a message's parts, and of each field among them."""
    if isinstance(sent, str):
        return sent
    return tuple(part if isinstance(part, str) else FieldName(*part) for part in sent)


def _connect(connection: socket.socket, data_dir: Path) -> None:
    try:
        with socket_address(data_dir) as address:
            connection.connect(address)
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise NotRunningError(
            f"flowd is not running on {data_dir}, or is still starting; `flowd run` starts it"
        ) from None
    except PermissionError:
        raise InputError(
            f"{data_dir / SOCKET_NAME}: permission denied; run this command as the user that runs "
            "flowd, such as with `sudo -u flowd`"
        ) from None
    except OSError as error:
        raise InputError(
            f"{data_dir / SOCKET_NAME}: flowd takes no request ({error}); try again"
        ) from None
