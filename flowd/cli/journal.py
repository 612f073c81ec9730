"""Adds a command's entries to the journal, whether or not the daemon runs."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from flowd.accounting import amending
from flowd.daemon import wall_time
from flowd.errors import InputError
from flowd.ledger import (
    Addition,
    InUseError,
    LedgerError,
    OvertakenError,
    appending,
    reading_ledger,
)
from flowd.model import encode
from flowd.operator_client import NotRunningError, ask
from flowd.station import Station

_Outcome = TypeVar("_Outcome")
_MOST_ATTEMPTS = 20
_TRIES, _PAUSE = 100, 0.1  # Another command holds the ledger for a moment only.


def append(station: Station, addition: Addition) -> None:
    """All of its entries or none. Raises InputError, which may be an OvertakenError."""
    for _ in range(_TRIES):
        try:
            return _append(station, addition)
        except InUseError:
            time.sleep(_PAUSE)
        except LedgerError as error:
            raise InputError(f"nothing was changed: {error}") from None
    raise InputError("flowd is starting or stopping, and nothing was changed; try again")


def until_not_overtaken(attempt: Callable[[], _Outcome]) -> _Outcome:
    """If another correction or closing comes first, the work is done again on top of it."""
    for _ in range(_MOST_ATTEMPTS):
        with suppress(OvertakenError):
            return attempt()
    raise OvertakenError


def settle(station: Station) -> None:
    """After more cycles have come without the daemon, which does this by itself."""
    with reading_ledger(station) as reader:
        addition = amending.settlement(reader, wall_time())
    if addition:
        append(station, addition)


def _append(station: Station, addition: Addition) -> None:
    entries, configs, follows_from = addition
    fields = {"station": station.name, "configs": configs, "follows_from": follows_from}
    try:
        answer = ask(
            station.data_dir, "append", list(map(encode.entry, entries)), timeout=60, **fields
        )
    except NotRunningError:
        appending.append(station, addition)
        return
    if answer.get("overtaken"):
        raise OvertakenError
