"""Opening users' text files, and keeping those of a configuration."""

import io
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TextIO

from flowd.errors import InputError
from flowd.inputs.tables import limits
from flowd.inputs.tables.opening import table_as_text
from flowd.inputs.tables.table import USUAL_NAMES, Table
from flowd.inputs.tables.text import decoded, open_without_waiting


def read_text(path: Path) -> str:
    """A file in UTF-8, or as its byte-order mark says. A guess could garble a name."""
    text = io.StringIO()
    with open_without_waiting(path) as binary:
        try:
            for part in decoded(binary, "utf-8"):
                text.write(part)
                if text.tell() > limits.READ_WHOLE:
                    raise limits.too_large(path)
        except UnicodeError:
            raise InputError(f"{path}: is not UTF-8 text; save it as UTF-8") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}); check it") from None
    return text.getvalue()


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
            self.texts[name] = read_text(path or self.path(name))
        return self.texts[name]

    def table(self, name: str, expected: Collection[str] = USUAL_NAMES) -> Table:
        if name not in self.texts:
            self.texts[name] = table_as_text(self.path(name))
        return Table(self.path(name), self.texts[name], expected)
