"""The whole audit: the ledger's own, and then that of all which was made of its records."""

from collections.abc import Callable

from flowd import ledger
from flowd.accounting.corrections import check_corrections
from flowd.accounting.statements import check_closings
from flowd.ledger import Reader, Verdict, Window


def verify(
    reader: Reader, window: Window, progress: Callable[[float], None] = lambda done: None
) -> Verdict:
    """Raises LedgerError."""
    verdict = ledger.verify(reader, window, progress)
    with reader.ending_at(verdict.last_entry):  # A daemon goes on adding to the journal.
        for check in (check_corrections, check_closings):
            if not verdict.problems:
                verdict.unchecked += check(reader, window, verdict.compare)
    return verdict
