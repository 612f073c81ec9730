"""Entries that a command adds to the journal."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

from flowd.errors import InputError
from flowd.ledger.write.store import Store
from flowd.ledger.write.transaction import Transaction
from flowd.model import Entry
from flowd.station import Station


class OvertakenError(InputError):
    """A correction or a closing has come since the entries were made, so they are out of date."""

    def __init__(self) -> None:
        super().__init__("other commands came first, and nothing was changed; try again")


class Addition(NamedTuple):
    """Entries that are stored together or not at all."""

    entries: Sequence[Entry] = ()
    configs: Sequence[Mapping[str, str]] = ()
    """The files of each configuration that they refer to."""
    follows_from: int | None = None
    """The last entry that was read. No correction or closing may have come since."""

    def add_to(self, transaction: Transaction) -> range | None:
        """Their ids, or None if they have been overtaken."""
        if self.follows_from is not None and transaction.has_accounting_after(self.follows_from):
            return None
        for texts in self.configs:
            transaction.add_config(texts)
        first = transaction.head.entry + 1
        transaction.add_entries(self.entries)
        return range(first, transaction.head.entry + 1)


def append(station: Station, addition: Addition) -> None:
    """While no daemon runs. The next start publishes them. Raises LedgerError or OvertakenError."""
    with closing(Store(station, epoch="")) as store:
        store.load()
        # The next start must still learn from the mark how the last run ended.
        with store.transaction(store.mark.running_in) as transaction:
            if addition.add_to(transaction) is None:
                raise OvertakenError
