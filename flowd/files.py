"""Opening users' text files, and keeping those of a configuration."""

import codecs
import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from flowd.errors import InputError
from flowd.tables import Table


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a file in UTF-8, or in the encoding that its byte-order mark names."""
    try:
        binary = path.open("rb")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}); check the path") from None
    with binary:
        is_utf16 = binary.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        try:
            with io.TextIOWrapper(
                binary, "utf-16" if is_utf16 else "utf-8-sig", newline=""
            ) as text:
                yield text
        except UnicodeError:
            raise InputError(f"{path}: is not UTF-8 text; save it as UTF-8") from None


def create_text(path: Path) -> TextIO:
    """A new file that is flushed line by line. One that exists is never overwritten."""
    try:
        return path.open("x", newline="", encoding="utf-8", buffering=1)
    except FileExistsError:
        raise InputError(f"{path}: exists, and is left as it is; name a new file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); name another") from None


def write_beside(path: Path, text: str) -> Path:
    """Write under this name, or if that holds something else, under the next free one like it."""
    free, number = path, 1
    while free.exists():
        if free.is_file() and free.read_bytes() == text.encode():
            return free
        number += 1
        free = path.with_stem(f"{path.stem}-{number}")
    with create_text(free) as file:
        file.write(text)
    return free


def check_creatable(path: Path) -> None:
    """Before long work, so that its result does not come to nothing."""
    create_text(path).close()
    path.unlink()


class Files:
    """Reads the files of a configuration and keeps their text, or serves text that was kept."""

    def __init__(self, folder: Path, kept: Mapping[str, str] | None = None) -> None:
        self._folder = folder
        self.texts = dict(kept or {})

    def path(self, name: str) -> Path:
        return self._folder / name

    def text(self, name: str, path: Path | None = None) -> str:
        """The file of this name in the folder, unless a `path` says where it is."""
        if name not in self.texts:
            with open_text(path or self.path(name)) as file:
                self.texts[name] = file.read()
        return self.texts[name]

    def table(self, name: str) -> Table:
        return Table(self.path(name), self.text(name))
