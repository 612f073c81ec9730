"""Keeps a secret that was typed into the wrong place out of messages, which are published."""

import re
from collections.abc import Iterator

_SECRET_KEY = re.compile("password|token|secret", re.IGNORECASE)
_IN_AN_ADDRESS = re.compile(r"://(.+)@|(?:password|token|secret)\w*=(.+)", re.IGNORECASE | re.S)


def is_secret(key: object) -> bool:
    return bool(_SECRET_KEY.search(str(key)))


def without_secrets(message: str, value: object) -> str:
    """A message about `value`, less what that holds under a secret's key or in an address.

    >>> without_secrets("not {'token': [12]}", {"token": [12]})
    "not {'token': …}"
    """
    for secret in sorted(set(_secrets_in(value)), key=len, reverse=True):
        message = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "…", message)
    return message


def _secrets_in(value: object) -> Iterator[str]:
    """Each in the ways in which a message could write it."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if is_secret(key):
                yield from filter(None, (repr(inner), str(inner)))
            else:
                yield from _secrets_in(inner)
    elif isinstance(value, list):
        for inner in value:
            yield from _secrets_in(inner)
    elif isinstance(value, str):
        for found in _IN_AN_ADDRESS.finditer(value):
            secret = found[1] or found[2]
            yield from (secret, repr(secret)[1:-1])
