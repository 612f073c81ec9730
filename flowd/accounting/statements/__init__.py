"""Statements of a month or a day, closed months, and their adjustments."""

from flowd.accounting.statements import pages, tables, wording
from flowd.accounting.statements.billing import Statement, statement
from flowd.accounting.statements.books import adjusting, closed_months_in, entries_behind
from flowd.accounting.statements.closing import check_closable, check_closings, closing_entries

__all__ = [
    "Statement",
    "adjusting",
    "check_closable",
    "check_closings",
    "closed_months_in",
    "closing_entries",
    "entries_behind",
    "pages",
    "statement",
    "tables",
    "wording",
]
