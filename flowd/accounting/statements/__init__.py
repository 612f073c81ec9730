"""Statements of a month or a day."""

from flowd.accounting.statements import pages, tables
from flowd.accounting.statements.building import statement

__all__ = ["pages", "statement", "tables"]
