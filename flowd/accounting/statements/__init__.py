"""Statements of a month or a day."""

from flowd.accounting.statements import pages, tables
from flowd.accounting.statements.building import Statement, statement

__all__ = ["Statement", "pages", "statement", "tables"]
