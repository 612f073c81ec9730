"""From a file's bytes to its lines."""

import gzip
import io
import math
import os
import re
import select
import stat
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from flowd.errors import InputError
from flowd.inputs.tables import limits
from flowd.inputs.tables.rows import USUAL_ROWS

_READ = 8192  # Few characters, so that a message can say where damage begins.
_LARGEST_CHUNK = 2_000_000
_PACKED_SAMPLE = 1_000_000
_START = 128  # Bytes.
_BYTEWISE = ("utf_8", "cp1252", "latin_1")
"""Encodings that agree on ASCII, in order of preference. Latin-1 reads any bytes."""
_WIDE = ("utf_16", "utf_16_le", "utf_16_be", "utf_32")


def open_binary(path: Path) -> io.BufferedReader:
    """For a log, which may be a pipe that takes its time."""
    with _opening(path):
        return path.open("rb")


def open_without_waiting(path: Path) -> io.BufferedReader:
    """For all but logs. The daemon reads these, so no pipe or device may hold it up."""
    with _opening(path):
        mode = path.stat().st_mode
        if stat.S_ISFIFO(mode):
            return io.BufferedReader(io.BytesIO(_drained(path)))
        if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):  # To open a serial port disturbs it.
            raise InputError(f"{path}: is a device or a socket, not a file; check the path")
        return open(path, "rb", opener=_without_blocking)


def _without_blocking(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_NONBLOCK | os.O_NOCTTY)


def _drained(pipe: Path) -> bytes:
    data, deadline, poll = bytearray(), time.monotonic() + limits.PIPE_SECONDS, select.poll()
    with open(pipe, "rb", buffering=0, opener=_without_blocking) as file:
        poll.register(file, select.POLLIN)
        while (left := deadline - time.monotonic()) > 0 and poll.poll(1000 * left):
            if (part := file.read(1 << 16)) == b"":
                return bytes(data)
            data += part or b""
            if len(data) > limits.READ_WHOLE:
                raise limits.too_large(pipe)
    raise InputError(
        f"{pipe}: is a pipe that did not end within {limits.PIPE_SECONDS:g} s; save it as a file"
    )


@contextmanager
def _opening(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}); check the path") from None


def decoded(binary: io.BufferedReader | gzip.GzipFile, encoding: str | None) -> Iterator[str]:
    """A file's text, some whole lines at a time. A byte-order mark outranks `encoding`.

    A log's first ° or ³ may come anywhere, so a start in ASCII settles nothing for later lines.
    """
    start = _recognised(binary.peek(_START)[:_START], _BYTEWISE + _WIDE)
    if start.bom or (not encoding and start.encoding in _WIDE):
        encoding = start.encoding
    with io.TextIOWrapper(binary, encoding or "latin_1", newline="") as text:
        while part := text.read(_READ) + text.readline(limits.LINE + 1):
            if not (encoding or part.isascii()):
                part = str(_recognised(part.encode("latin_1"), _BYTEWISE))
            yield part.removeprefix("\ufeff")


def _recognised(data: bytes, encodings: tuple[str, ...]) -> CharsetMatch:
    """The first of the encodings in which the bytes are text.

    The library's own ranking is made for prose, and takes a short table's m³ for mÂ³.
    """
    matches = from_bytes(
        data, steps=1, chunk_size=_START, threshold=math.inf, cp_isolation=list(encodings)
    )

    def rank(match: CharsetMatch) -> tuple[bool, int]:
        text, name = str(match), match.encoding
        is_binary = text.count("\0") > len(text) / 4
        return is_binary, _BYTEWISE.index(name) if name in _BYTEWISE else len(_BYTEWISE)

    return min(matches, key=rank)


def count_lines(text: str) -> int:
    """The number of line ends."""
    return text.count("\n") + (text.count("\r") - text.count("\r\n") if "\r" in text else 0)


def chunks_of(
    path: Path, binary: io.BufferedReader, encoding: str | None, *, forgiving: bool = False
) -> Iterator[str]:
    """Whole lines of a text file, many at a time. It may be packed with gzip.

    With `forgiving`, the zeros that a power cut leaves in a file spoil only their own line.
    """
    packed = binary.peek(2).startswith(b"\x1f\x8b")
    if packed and binary.seekable():
        _check_packing(path, binary)
    parts: list[str] = []
    lines = size = chunk_lines = chunk_size = 0
    try:
        for part in decoded(gzip.GzipFile(fileobj=binary) if packed else binary, encoding):
            if forgiving and "\0" in part and lines + count_lines(part.partition("\0")[0]):
                part = re.sub("\0+", "\ufffd", part)
            _check(path, part, lines)
            parts.append(part)
            lines, size = lines + count_lines(part), size + len(part)
            if packed and binary.seekable():
                limits.check_expansion(path, binary.tell(), size)
            if lines - chunk_lines >= USUAL_ROWS or size - chunk_size >= _LARGEST_CHUNK:
                yield "".join(parts)
                parts, chunk_lines, chunk_size = [], lines, size
    except UnicodeError:
        raise InputError(
            f"{path}: is not {encoding or 'Unicode'} text after line {lines}; save it as UTF-8"
        ) from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: is damaged after line {lines} ({error}); copy or export it again"
        ) from None
    if parts:
        yield "".join(parts)


def _check_packing(path: Path, binary: io.BufferedReader) -> None:
    """Unpacks the start without reading it as a table, which would take a hundred times as long."""
    unpacked = 0
    with suppress(OSError, EOFError, zlib.error), gzip.GzipFile(fileobj=binary) as file:
        while binary.tell() <= _PACKED_SAMPLE and (size := len(file.read(1 << 20))):
            unpacked += size
            limits.check_expansion(path, binary.tell(), unpacked)
    binary.seek(0)


def _check(path: Path, part: str, lines_before: int) -> None:
    last_line = max(part.rfind(end, 0, _READ) for end in "\r\n") + 1
    if "\0" in part:
        at, problem = part.index("\0"), "is not text; save it as CSV, xlsx or Parquet"
    elif len(part) - last_line > limits.LINE:
        at = last_line
        problem = f"has over {limits.LINE:,} characters; put each row on a line of its own"
    else:
        return
    raise InputError(f"{path}: line {lines_before + count_lines(part[:at]) + 1}: {problem}")
