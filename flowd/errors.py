"""The one exception for bad input, and help in wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """Mistakes in what a user supplied. Each problem names its place and its fix."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems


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
