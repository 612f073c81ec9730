"""The JSON of all that flowd publishes and journals."""

import json
from contextlib import suppress

import numpy as np
import pydantic_core
from numpy.typing import NDArray

from flowd.jit import kernel

BLANK = "\0"  # JSON has none, even within a text.
_COMMA = ord(",")


def to_json(payload: object) -> str:
    """Strict JSON, at full precision."""
    with suppress(ValueError):
        text = pydantic_core.to_json(payload, ensure_ascii=True).decode()
        if "NaN" not in text and "Infinity" not in text:
            return text
    # This is four times slower, but tells such a number from a name, and takes any text.
    return json.dumps(payload, allow_nan=False, separators=(",", ":"))


def fill_in(form: bytes, cells: list[float | str | None]) -> str:
    """Each BLANK takes a number, which is null if it is not finite, or a word with no comma.

    >>> fill_in(b'{"k":\\0,"u":[\\0,\\0],"by":\\0}', [2.0, 1e-7, float("nan"), "gmdh"])
    '{"k":2.0,"u":[1e-7,null],"by":"gmdh"}'
    """
    listed = pydantic_core.to_json(cells, inf_nan_mode="null")
    filled = np.empty(len(form) + len(listed), np.uint8)
    size = _interleave(np.frombuffer(form, np.uint8), np.frombuffer(listed, np.uint8), filled)
    return str(filled[:size].data, "utf-8")


@kernel
def _interleave(form: NDArray[np.uint8], listed: NDArray[np.uint8], into: NDArray[np.uint8]) -> int:
    """`listed` is a JSON array. This spares making a string of each of its items."""
    one, end = np.uint64(1), np.uint64(len(listed) - 1)  # Unsigned indices need no check of sign.
    size, at = np.uint64(0), one
    for byte in form:
        if byte:
            into[size], size = byte, size + one
            continue
        while at < end and listed[at] != _COMMA:
            into[size], size, at = listed[at], size + one, at + one
        at += one
    return int(size)
