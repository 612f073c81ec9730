"""From a file's bytes to its lines."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from flowd.errors import InputError
from flowd.tables import limits

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("flowd.windows", _as_windows)


def open_binary(path: Path) -> io.BufferedReader:
    try:
        return path.open("rb")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}); check the path") from None


def decoded(binary: io.BufferedReader | gzip.GzipFile, encoding: str | None = None) -> TextIO:
    """Unless the bytes or `encoding` say otherwise: UTF-8, and Windows-1252 where it is not."""
    start = binary.peek(4)[:4]
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), encoding)
    if not encoding and len(start) == 4 and start.count(0) == 2:
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    errors = "strict" if encoding else "flowd.windows"
    return io.TextIOWrapper(binary, encoding or "utf-8", errors, newline="")


def lines_of(path: Path, binary: io.BufferedReader, encoding: str | None) -> Iterator[str]:
    """Of a text file, which may be packed with gzip."""
    packed = binary.peek(2).startswith(b"\x1f\x8b")
    number = size = 0
    try:
        text = decoded(gzip.GzipFile(fileobj=binary) if packed else binary, encoding)
        with text:
            while line := text.readline(limits.LINE + 1):
                number, size = number + 1, size + len(line)
                if "\0" in line:
                    raise InputError(
                        f"{path}: line {number}: is not text; save it as CSV, xlsx or Parquet"
                    )
                if len(line) > limits.LINE:
                    raise InputError(
                        f"{path}: line {number}: has over {limits.LINE:,} characters; "
                        "put each row on a line of its own"
                    )
                if packed and number % 256 == 0 and binary.seekable():
                    limits.check_expansion(path, binary.tell(), size)
                yield line
    except UnicodeError:
        raise InputError(
            f"{path}: is not {encoding or 'Unicode'} text after line {number}; save it as UTF-8"
        ) from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: is damaged after line {number} ({error}); copy or export it again"
        ) from None
