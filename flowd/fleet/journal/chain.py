"""Checks an entry against its hash, its signature and the entry before it."""

import base64
import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress

import pydantic_core

from flowd.fleet.journal.links import Chain
from flowd.ledger import EntryRow, PublicKey
from flowd.model import Payload


def judge(
    text: str, before: Iterable[tuple[str, str]], key: PublicKey | None
) -> tuple[Chain, str | None]:
    """Also returns the hash of the entry that it follows, if that is known.

    `before` has the hash and the epoch of each entry whose number is one lower. There can be
    several, since numbers are used again after a restore and in a new ledger. `key` is the one
    that the entry names, if that has come.
    """
    entry = json.loads(text)
    seals = {name: entry.pop(name) for name in ("hash", "signature") if name in entry}
    before = [("", entry["epoch"])] if entry["id"] == 1 else list(before)
    bodies, sealed = _bodies(text, entry, seals), seals["hash"]
    if "signed_by" in entry:  # Since ledger format 3, an entry can be checked alone.
        matches = any(hashlib.sha256(body.encode()).hexdigest() == sealed for body in bodies)
        if not (matches and "signature" in seals and (key is None or _has_signed(key, seals))):
            return Chain.ALTERED, None
        parents = (own for own, _ in before if own == entry.get("previous"))
    else:
        parents = (
            own
            for body in (bodies if before else ())
            for derived in (True, False)  # The message does not say which.
            for own, _ in before
            if EntryRow.unsealed(entry, body, derived=derived).unsigned_hash(own) == sealed
        )
    if (parent := next(parents, None)) is not None:
        return Chain.OK, parent or None
    is_contradicted = key is None and entry["epoch"] in (epoch for _, epoch in before)
    return Chain.ALTERED if is_contradicted else Chain.UNCHECKED, None


def _has_signed(key: PublicKey, seals: Payload) -> bool:
    try:
        return key.has_signed(bytes.fromhex(seals["hash"]), base64.b64decode(seals["signature"]))
    except (TypeError, ValueError):
        return False


def _bodies(text: str, entry: Payload, seals: Payload) -> Iterator[str]:
    """What the ledger may hold. A program on the way may have written the JSON otherwise."""
    yield text.removesuffix("," + json.dumps(seals, separators=(",", ":"))[1:]) + "}"
    with suppress(ValueError):  # Version 0.1.0 wrote 1e-7 for 1e-07.
        yield pydantic_core.to_json(entry, ensure_ascii=True).decode()
    yield json.dumps(entry, separators=(",", ":"))
