"""Adds to the journal while no daemon runs."""

from collections.abc import Mapping, Sequence
from contextlib import closing

from flowd.ledger.write.store import Store
from flowd.model import Entry
from flowd.station import Station


def append(station: Station, entries: Sequence[Entry], texts: Mapping[str, str] | None) -> None:
    """All of them or none. The next start publishes them. Raises LedgerError."""
    with closing(Store(station, epoch="")) as store:
        store.load()
        # The next start must still learn from the mark how the last run ended.
        with store.transaction(store.mark.running_in) as transaction:
            if texts:
                transaction.add_config(texts)
            transaction.add_entries(entries)
