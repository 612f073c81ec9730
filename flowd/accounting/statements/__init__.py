"""Statements of a month or a day, closed months, and their adjustments."""

from flowd.accounting.statements import pages, tables, wording
from flowd.accounting.statements.billing import Statement, statement
from flowd.accounting.statements.books import adjusting, entries_behind
from flowd.accounting.statements.closing import check_closable, check_closings, closing_entries

__all__ = [
    "Statement",
    "adjusting",
    "check_closable",
    "check_closings",
    "closing_entries",
    "entries_behind",
    "pages",
    "statement",
    "tables",
    "wording",
]
