"""Adds a command's entries to the journal, whether or not the daemon runs."""

from collections.abc import Mapping, Sequence

from flowd.errors import InputError
from flowd.ledger import InUseError, LedgerError, appending
from flowd.model import Entry, encode
from flowd.operator_client import NotRunningError, ask
from flowd.station import Station


def append(
    station: Station, entries: Sequence[Entry], texts: Mapping[str, str] | None = None
) -> None:
    """All of them or none. Raises InputError."""
    try:
        payloads = list(map(encode.entry, entries))
        ask(station.data_dir, "append", payloads, station=station.name, texts=texts)
    except NotRunningError:
        try:
            appending.append(station, entries, texts)
        except InUseError:
            raise InputError(
                "flowd is starting or stopping, and nothing was changed; try again"
            ) from None
        except LedgerError as error:
            raise InputError(f"nothing was changed: {error}") from None
