"""The one exception for bad input, and help in wording it."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import NamedTuple, TypeAlias


class FieldName(NamedTuple):
    """An argument that a message names. The commands call it an option, and HTTP a parameter."""

    name: str


Message: TypeAlias = str | tuple[str | FieldName, ...]


class InputError(Exception):
    """Mistakes in what a user supplied. Each problem names its place and its fix.

    A message about one argument gives it as `field`. To name arguments elsewhere in a message,
    give the message as a tuple of its parts.

    >>> InputError("is no time", field="start").problems
    ('start: is no time',)
    >>> InputError((FieldName("start"), " is after ", FieldName("end"))).worded(str.upper)
    ('START is after END',)
    """

    def __init__(self, *messages: Message, field: str | None = None) -> None:
        self.messages = [
            (FieldName(field), ": ", *_parts(message)) if field else message for message in messages
        ]
        self.problems = self.worded(str)
        super().__init__("\n".join(self.problems))

    @property
    def field(self) -> str | None:
        """The first argument that is named."""
        parts = (part for message in self.messages for part in _parts(message))
        return next((part.name for part in parts if isinstance(part, FieldName)), None)

    def worded(self, name_of: Callable[[str], str]) -> tuple[str, ...]:
        """The problems, with each field called what `name_of` calls it."""
        return tuple(
            "".join(
                name_of(part.name) if isinstance(part, FieldName) else part for part in _parts(each)
            )
            for each in self.messages
        )


def _parts(message: Message) -> tuple[str | FieldName, ...]:
    return (message,) if isinstance(message, str) else message


def require(library: str, purpose: str) -> None:
    """Of the libraries that the package for gateways leaves out."""
    try:
        import_module(library)
    except ImportError:
        raise InputError(
            f"{purpose} needs {library}, which this installation leaves out; on a computer with "
            "a package index, install the complete flowd with `pip install .` in a clone"
        ) from None


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a slip for, if there is one."""
    by_lowercase = {candidate.lower(): candidate for candidate in known}
    matches = get_close_matches(word.lower(), by_lowercase, n=1, cutoff=0.7)
    return by_lowercase[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A fix for a word that is not known.

    >>> suggest("flang", ["corner", "flange"])
    'did you mean "flange"?'
    >>> suggest("pipe", ["corner", "flange"])
    'use one of: corner, flange'
    """
    known = list(known)
    if match := closest(word, known):
        return f'did you mean "{match}"?'
    return f"use one of: {', '.join(known)}" if known else "none is defined, so add one"
