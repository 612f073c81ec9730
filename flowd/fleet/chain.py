"""Checks that each entry's hash follows from its content and from the entry before it."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import StrEnum

import pydantic_core

from flowd.ledger import EntryRow
from flowd.model import Payload


class Chain(StrEnum):
    OK = "ok"
    UNCHECKED = "unchecked"
    """The entry before it has not come."""
    ALTERED = "altered"
    CONFLICT = "conflict"
    """Another record or correction came first with its period, number and epoch."""
    PROVISIONAL = "provisional"
    """It was sent while the station's ledger had failed, and has no place in the chain yet."""


def judge(text: str, before: Iterable[tuple[str, str]]) -> Chain:
    """`before` has the hash and the epoch of each entry whose number is one lower.

    There can be several, since numbers are used again after a restore and in a new ledger.
    """
    entry = json.loads(text)
    seals = {key: entry.pop(key) for key in ("hash", "signature") if key in entry}
    before = [("", entry["epoch"])] if entry["id"] == 1 else list(before)
    bodies, sealed = _bodies(text, entry, seals), seals["hash"]
    if "previous" in entry:  # Since ledger format 3, an entry can be checked alone.
        if not any(hashlib.sha256(body.encode()).hexdigest() == sealed for body in bodies):
            return Chain.ALTERED
        follows = entry["previous"] in (own for own, _ in before)
    else:
        follows = bool(before) and any(
            EntryRow.unsealed(entry, body, derived=derived).unsigned_hash(own) == sealed
            for body in bodies
            for derived in (True, False)  # The message does not say which.
            for own, _ in before
        )
    if follows:
        return Chain.OK
    return Chain.ALTERED if entry["epoch"] in (epoch for _, epoch in before) else Chain.UNCHECKED


def _bodies(text: str, entry: Payload, seals: Payload) -> Iterator[str]:
    """What the ledger may hold. A program on the way may have written the JSON otherwise."""
    yield text.removesuffix("," + json.dumps(seals, separators=(",", ":"))[1:]) + "}"
    with suppress(ValueError):  # Version 0.1.0 wrote 1e-7 for 1e-07.
        yield pydantic_core.to_json(entry, ensure_ascii=True).decode()
    yield json.dumps(entry, separators=(",", ":"))
