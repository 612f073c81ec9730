"""The whole audit: the ledger's own, and then that of all which was made of its records."""

from collections.abc import Callable

from flowd import ledger
from flowd.ledger import Reader, Verdict, Window
from flowd.model import Payload


def verify(
    reader: Reader,
    window: Window,
    progress: Callable[[float], None] = lambda done: None,
    excerpt_has: Callable[[Payload], bool] | None = None,
) -> Verdict:
    """`excerpt_has` says which entries an excerpt of a ledger should have. Raises LedgerError."""
    return ledger.verify(reader, window, progress, excerpt_has)
