"""Opens a package from outside. What it says of its own size is checked before it is believed."""

import hashlib
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

LONGEST_LINE = 10_000_000
"""Bytes. Parsing a line of JSON can take 25 times its size."""
_LARGEST_DIRECTORY = 4_000_000  # That is over 20,000 files.
_MOST_BYTES = 20_000_000_000
_MOST_EXPANSION = 100  # Hashes and signatures keep flowd's own packages far below this.
_CHUNK = 1 << 20


class TooLargeError(ValueError):
    """A package is past one of these limits."""


class _ReadInParts(io.BufferedReader):
    """zipfile reads a directory of any size at once, and makes an object of each of its entries."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size and size > _LARGEST_DIRECTORY:
            raise TooLargeError(f"its list of files has over {_LARGEST_DIRECTORY:,} bytes")
        return super().read(size)


@contextmanager
def open_package(path: Path) -> Iterator[zipfile.ZipFile]:
    if path.exists() and not path.is_file():  # A pipe would never answer.
        raise ValueError("it is not a file")
    with _ReadInParts(io.FileIO(path)) as file, zipfile.ZipFile(file) as package:
        members = package.infolist()
        if {each.compress_type for each in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise ValueError("it is packed by another method than deflate")
        allowed = min(_MOST_BYTES, LONGEST_LINE + _MOST_EXPANSION * path.stat().st_size)
        if (size := sum(each.file_size for each in members)) > allowed:
            raise TooLargeError(f"it unpacks to {size:,} bytes, and its limit is {allowed:,}")
        yield package


def read_whole(package: zipfile.ZipFile, name: str, limit: int = LONGEST_LINE) -> bytes:
    if package.getinfo(name).file_size > limit:
        raise TooLargeError(f"{name} has over {limit:,} bytes")
    return b"".join(chunks_of(package, name))


def chunks_of(package: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    with package.open(name) as file:
        yield from iter(partial(file.read, _CHUNK), b"")


def lines_of(package: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Of a file whose `Checksum` has been taken."""
    with package.open(name) as file:
        yield from io.BufferedReader(file, _CHUNK)  # type: ignore[type-var]


class Checksum:
    """The SHA-256 of one of a package's files. It also refuses a line that is too long."""

    def __init__(self, name: str) -> None:
        self._name, self._digest, self._line = name, hashlib.sha256(), 0

    def add(self, data: bytes) -> None:
        self._digest.update(data)
        for start in range(0, len(data), _CHUNK):  # No line within a chunk can be too long.
            chunk = data[start : start + _CHUNK]
            first, ends_line, _ = chunk.partition(b"\n")
            if (length := self._line + len(first)) > LONGEST_LINE:
                raise TooLargeError(f"{self._name} has a line of over {LONGEST_LINE:,} bytes")
            self._line = len(chunk) - chunk.rindex(b"\n") if ends_line else length

    @property
    def text(self) -> str:
        return self._digest.hexdigest()
