"""Keeps text from commanding a terminal, whoever wrote it and whichever command prints it.

Standard output and standard error spell control characters out, also into a pipe, which may end
at a terminal. Only flowd's own colours and its data go round that.
"""

import re
import sys
from collections.abc import Iterable
from typing import Any, TextIO, cast

# Controls other than tabs and line ends, those that reorder a line, and bytes that are not UTF-8.
_COMMANDS = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]|\r(?!\n)"
)


def visible(text: str) -> str:
    r"""The text with each control character spelt as in JSON, which therefore keeps its meaning.

    >>> print(visible("plate\x1b[8m"))
    plate\u001b[8m
    """
    return _COMMANDS.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


class _TextOnly:
    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        self.stream.write(visible(text))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.stream.writelines(map(visible, lines))

    @property
    def buffer(self) -> object:
        return _BytesAsText(self) if self.stream.isatty() else self.stream.buffer

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


class _BytesAsText:
    def __init__(self, text: _TextOnly) -> None:
        self._text = text

    def write(self, content: bytes) -> int:
        self._text.write(content.decode(errors="surrogateescape"))
        return len(content)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._text.stream.buffer, name)


def guard_standard_streams() -> None:
    sys.stdout = sys.stdout and cast(TextIO, _TextOnly(sys.stdout))
    sys.stderr = sys.stderr and cast(TextIO, _TextOnly(sys.stderr))


def unguarded(stream: TextIO) -> TextIO:
    """For a writer that adds colours, and makes its text `visible` itself."""
    return stream.stream if isinstance(stream, _TextOnly) else stream


def data_output() -> TextIO:
    """Standard output for CSV and the like, which a file or a pipe gets exactly."""
    return sys.stdout if sys.stdout.isatty() else unguarded(sys.stdout)
