"""The JSON of all that flowd publishes and journals."""

import json
from contextlib import suppress

import pydantic_core


def to_json(payload: object) -> str:
    """Strict JSON, at full precision."""
    with suppress(ValueError):
        text = pydantic_core.to_json(payload, ensure_ascii=True).decode()
        if "NaN" not in text and "Infinity" not in text:
            return text
    # This is four times slower, but tells such a number from a name, and takes any text.
    return json.dumps(payload, allow_nan=False, separators=(",", ":"))


def numbers_to_json(numbers: list[float]) -> list[str]:
    """Each as `to_json` writes it, or as null if it is not finite.

    >>> numbers_to_json([2.0, 1e-7, float("nan")])
    ['2.0', '1e-7', 'null']
    """
    return pydantic_core.to_json(numbers, inf_nan_mode="null").decode()[1:-1].split(",")
